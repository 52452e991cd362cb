import { closest, distance } from 'fastest-levenshtein';
import { z } from 'zod';
import type { Markers } from './markers.ts';

export interface UnknownField {
  path: PropertyKey[];
  suggestion?: string;
}

/** Copies the part of `data` that `schema` knows, with markers filled in, and lists the rest in `unknown`. */
export function knownFields(schema: z.ZodType, data: unknown, markers: Markers, unknown: UnknownField[]): unknown {
  function visit(wrapped: z.core.$ZodType, raw: unknown, path: PropertyKey[]): unknown {
    const expected = unwrap(wrapped);
    const value = typeof raw === 'string' ? markers.fill(raw, path) : raw;
    // A list whose last entry was deleted is empty, not absent: `roles:` must take the roles away.
    if (value === null) return expected instanceof z.ZodArray ? [] : undefined;
    if (typeof value !== 'object')
      return expected instanceof z.ZodString || value === raw ? value : asScalar(value, expected);
    if (Array.isArray(value) && expected instanceof z.ZodArray) {
      return value.map((item, index) => visit(expected.element, item, [...path, index]));
    }
    if (Array.isArray(value) || !(expected instanceof z.ZodObject)) return markers.fillAll(value, path);

    const known = Object.entries(value).flatMap(([key, item]) => {
      if (Object.hasOwn(expected.shape, key)) return [[key, visit(expected.shape[key], item, [...path, key])]];
      unknown.push({ path: [...path, key], suggestion: suggest(key, Object.keys(expected.shape)) });
      return [];
    });
    return Object.fromEntries(known.filter(([, item]) => item !== undefined));
  }
  return visit(schema, data, []);
}

function unwrap(schema: z.core.$ZodType): z.core.$ZodType {
  const wraps = schema instanceof z.ZodOptional || schema instanceof z.ZodNonOptional || schema instanceof z.ZodDefault;
  return wraps ? unwrap(schema.unwrap()) : schema;
}

/** A variable is always text, also where the field is a number or a switch. */
function asScalar(value: unknown, expected: z.core.$ZodType): unknown {
  if (expected instanceof z.ZodNumber && /^\d+$/.test(String(value))) return Number(value);
  if (expected instanceof z.ZodBoolean && ['true', 'false'].includes(String(value))) return String(value) === 'true';
  return value;
}

function suggest(key: string, names: string[]): string | undefined {
  // A real section of Auth0's, one letter away from `roles`.
  if (key === 'rules') return undefined;
  const plain = (name: string): string => name.slice(0, 100).toLowerCase().replace(/[_-]/g, '');
  const nearest = closest(plain(key), names.map(plain));
  // Up to three slips, but fewer in a short name, where three would make it any other.
  const isNear = distance(plain(key), nearest) <= Math.min(3, Math.ceil(nearest.length / 4));
  return isNear ? names.find((name) => plain(name) === nearest) : undefined;
}
