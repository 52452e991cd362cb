import { readFileSync } from 'node:fs';
import { z } from 'zod';
import { managementAudience } from '../../../core/directory/management-api.ts';
import type { Issuer } from '../../../platform/issuer.ts';
import { packagePath } from '../../../platform/package-root.ts';
import { PATHS } from '../../oidc/endpoints.ts';
import { errorBody } from '../failures.ts';
import { type Route, successStatus } from '../route.ts';
import { ROUTES } from '../routes.ts';
import { MULTIPART } from '../upload.ts';

export type JsonSchema = z.core.JSONSchema.JSONSchema;

export function jsonSchema(schema: z.ZodType): JsonSchema {
  const { $schema: _dialect, ...rest } = z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' });
  return rest;
}

export const templatePath = ({ path }: Route): string => path.replace(/:(\w+)/g, '{$1}');
export const operationId = ({ method, path }: Route): string => `${method.toLowerCase()}${path.replace(/\W+/g, '_')}`;

const asJson = (schema: object): object => ({ 'application/json': { schema } });

function operation(route: Route, tag: string): object {
  const query = route.query && jsonSchema(route.query);
  return {
    operationId: operationId(route),
    tags: [tag],
    summary: route.summary,
    description: route.description,
    security: route.scopes.map((scope) => ({ oauth: [scope] })),
    parameters: [
      ...[...route.path.matchAll(/:(\w+)/g)].map(([, name]) => ({
        name,
        in: 'path',
        required: true,
        schema: { type: 'string' },
      })),
      ...Object.entries(query?.properties ?? {}).map(([name, schema]) => ({
        name,
        in: 'query',
        required: query?.required?.includes(name) ?? false,
        schema,
      })),
    ],
    requestBody: route.body && {
      required: !route.body.safeParse({}).success,
      content: { [route.upload ? MULTIPART : 'application/json']: { schema: jsonSchema(route.body) } },
    },
    responses: {
      [successStatus(route)]: { description: 'Done', content: route.answer && asJson(jsonSchema(route.answer)) },
      default: { description: 'Refused', content: asJson({ $ref: '#/components/schemas/Error' }) },
    },
  };
}

/** The OpenAPI 3.1 document, made from the same schemas that check each request. */
export function openApiDocument(issuer: Issuer): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const [tag, routes] of Object.entries(ROUTES)) {
    for (const route of routes)
      paths[templatePath(route)] = {
        ...paths[templatePath(route)],
        [route.method.toLowerCase()]: operation(route, tag),
      };
  }
  const scopes = Object.fromEntries(
    Object.values(ROUTES)
      .flat()
      .flatMap((route) => route.scopes.map((scope) => [scope, ''])),
  );
  const { version } = JSON.parse(readFileSync(packagePath('package.json'), 'utf8'));
  return {
    openapi: '3.1.0',
    info: { title: 'Keystead Management API', version },
    servers: [{ url: issuer.url('/api/v2') }],
    tags: Object.keys(ROUTES).map((name) => ({ name })),
    paths,
    components: {
      schemas: { Error: jsonSchema(errorBody) },
      securitySchemes: {
        oauth: {
          type: 'oauth2',
          description: `Ask for a token with audience=${managementAudience(issuer)}`,
          flows: { clientCredentials: { tokenUrl: issuer.url(PATHS.token), scopes } },
        },
      },
    },
  };
}
