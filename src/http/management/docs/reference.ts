import type { z } from 'zod';
import { type Route, successStatus } from '../route.ts';
import { ROUTES } from '../routes.ts';
import { type JsonSchema, jsonSchema, operationId, templatePath } from './openapi.ts';

interface Field {
  name: string;
  type: string;
  required: boolean;
  about: string;
}

interface Operation extends Pick<Route, 'method' | 'path' | 'summary' | 'description' | 'scopes'> {
  id: string;
  status: number;
  tables: { title: string; fields: Field[] }[];
}

export interface Section {
  id: string;
  title: string;
  operations: Operation[];
}

const itemsOf = (schema: JsonSchema): JsonSchema | undefined => schema.items as JsonSchema | undefined;

function typeOf(schema: JsonSchema): string {
  const choices = schema.enum ?? (schema.const === undefined ? undefined : [schema.const]);
  if (choices) return choices.join(', ');
  if (schema.anyOf) return [...new Set(schema.anyOf.map(typeOf))].filter(Boolean).join(' or ');
  const items = itemsOf(schema);
  return items ? `list of ${typeOf(items)}` : String(schema.format === 'date-time' ? 'time' : (schema.type ?? 'any'));
}

/** One row for each field, with those of nested objects under dotted names. */
function fieldsOf(schema: JsonSchema, prefix = ''): Field[] {
  const object = itemsOf(schema) ?? schema;
  return Object.entries((object.properties ?? {}) as Record<string, JsonSchema>).flatMap(([key, field]) => {
    const about = [field.description, field.default !== undefined && `Default: ${JSON.stringify(field.default)}`];
    const required = object.required?.includes(key) ?? false;
    const row = { name: prefix + key, type: typeOf(field), required, about: about.filter(Boolean).join('. ') };
    return [row, ...fieldsOf(field, `${prefix}${key}${field.items ? '[]' : ''}.`)];
  });
}

function table(title: string, schema: z.ZodType | undefined): Operation['tables'] {
  const whole = schema && jsonSchema(schema);
  // A page has three shapes, of which the first is the bare list.
  const shown = whole?.anyOf?.[0] ?? whole;
  const fields = shown
    ? fieldsOf(shown).map((field) => ({ ...field, required: field.required && title !== 'Answer' }))
    : [];
  return fields.length > 0 ? [{ title: shown?.items ? `${title}: a list of` : title, fields }] : [];
}

/** The routes, laid out for people. */
export function referenceSections(): Section[] {
  return Object.entries(ROUTES).map(([title, routes]) => ({
    id: title.toLowerCase().replace(/\W+/g, '-'),
    title,
    operations: routes.map((route) => ({
      ...route,
      id: operationId(route),
      path: templatePath(route),
      status: successStatus(route),
      tables: [...table('Query', route.query), ...table('Body', route.body), ...table('Answer', route.answer)],
    })),
  }));
}
