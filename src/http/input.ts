import type { FastifyInstance, FastifyRequest } from 'fastify';
import { isStorable } from '../core/directory/fields.ts';
import { badRequest, quote } from './refusal.ts';

export const MAX_BODY_BYTES = 56 * 1024;
export const MAX_URL_LENGTH = 8 * 1024;
const MAX_PARAMETERS = 200;
const MAX_JSON_DEPTH = 32;
const CHARSETS = ['utf-8', 'utf8', 'us-ascii', 'iso-8859-1'];

const STRICT_UTF8 = new TextDecoder('utf-8', { fatal: true });

export type Fields = Record<string, unknown>;

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Query parameters that may be sent more than once. */
    repeatable?: string[];
  }
}

export function bodyTooLarge({ routeOptions }: FastifyRequest): string {
  return `The body is larger than ${routeOptions.bodyLimit ?? MAX_BODY_BYTES} bytes.`;
}

/** Refuses malformed input before any route sees it, so that no route has to think of NUL bytes or repeated names. */
export function guardInput(server: FastifyInstance): void {
  server.addHook('onRequest', (request, _reply, done) => {
    const { url, headers, routeOptions } = request;
    if (url.length > MAX_URL_LENGTH) throw badRequest(`The URL is longer than ${MAX_URL_LENGTH} characters.`, 414);
    if (/[^\x21-\x7E]/.test(url)) throw badRequest('The URL holds characters that are not percent-encoded.');
    // Fastify applies its own limit only to the methods whose body it reads.
    if (Number(headers['content-length']) > (routeOptions.bodyLimit ?? MAX_BODY_BYTES))
      throw badRequest(bodyTooLarge(request), 413);
    const [path = '', ...query] = url.split('?');
    decode(path);
    if (query.length > 0) parseForm(query.join('?'), routeOptions.config?.repeatable);
    done();
  });
  readBodies(server, { 'application/x-www-form-urlencoded': parseForm, 'application/json': parseJsonObject });
}

/** Makes these the only types of body that the routes of `server` take. */
export function readBodies(server: FastifyInstance, parsers: Record<string, (text: string) => unknown>): void {
  server.removeAllContentTypeParsers();
  for (const [type, parse] of Object.entries(parsers)) {
    server.addContentTypeParser(type, { parseAs: 'buffer' }, async (request: FastifyRequest, body: Buffer) =>
      parse(bodyText(request, body)),
    );
  }
}

function bodyText({ headers }: FastifyRequest, body: Buffer): string {
  if ((headers['content-encoding'] ?? 'identity') !== 'identity')
    throw badRequest('The body must not be compressed.', 415);
  const charset = /charset="?([^";\s]*)/i.exec(headers['content-type'] ?? '')?.[1] ?? 'utf-8';
  if (!CHARSETS.includes(charset.toLowerCase())) throw badRequest('The body must be in UTF-8.', 415);
  try {
    return STRICT_UTF8.decode(body);
  } catch {
    throw badRequest('The body is not valid UTF-8.');
  }
}

function checked(text: string): string {
  if (!isStorable(text)) throw badRequest('The request holds a NUL byte or broken Unicode.');
  return text;
}

function decode(encoded: string): string {
  if (/^[\w.~/-]*$/.test(encoded)) return encoded;
  try {
    return checked(decodeURIComponent(encoded.replaceAll('+', ' ')));
  } catch (error) {
    throw error instanceof URIError ? badRequest('The request holds a broken percent-encoding.') : error;
  }
}

/** RFC 6749 section 3.1 */
function refuseRepeat(names: { has(name: string): boolean }, name: string): void {
  if (names.has(name)) throw badRequest(`The parameter ${quote(name)} must not be sent twice.`);
}

/** Unlike URLSearchParams, which turns whatever it cannot read into something else. */
export function parseForm(text: string, repeatable: string[] = [], limit = MAX_PARAMETERS): Fields {
  const pairs = text.split('&').filter(Boolean);
  if (pairs.length > limit) throw badRequest(`The request has more than ${limit} parameters.`);
  const fields = new Map<string, string>();
  for (const pair of pairs) {
    const equals = pair.includes('=') ? pair.indexOf('=') : pair.length;
    const [name, value] = [decode(pair.slice(0, equals)), decode(pair.slice(equals + 1))];
    if (!repeatable.includes(name)) refuseRepeat(fields, name);
    fields.set(name, value);
  }
  return Object.fromEntries(fields);
}

function parseJsonObject(text: string): Fields {
  const value = parseJson(text);
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw badRequest('The body must be a JSON object.');
  return value as Fields;
}

export function parseJson(text: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text || '{}');
  } catch {
    throw badRequest('The body is not valid JSON.');
  }

  // JSON.parse lets the last of two equal keys win, so the text, now known to be valid, is read once more.
  const open: Set<string>[] = [];
  for (const [token, string, colon] of text.matchAll(/("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[[\]{}]/g)) {
    const keys = open.at(-1);
    if (string) {
      const content = checked(JSON.parse(string));
      if (!colon || !keys) continue;
      refuseRepeat(keys, content);
      keys.add(content);
    } else if ('}]'.includes(token)) {
      open.pop();
    } else if (open.push(new Set()) > MAX_JSON_DEPTH) {
      throw badRequest(`The body is nested more than ${MAX_JSON_DEPTH} levels deep.`);
    }
  }
  return value;
}

/** A field of a query or body that must be text if it is there. JSON's null counts as absent: some SDKs send it. */
export function textField(fields: unknown, name: string): string | undefined {
  const value = (fields as Fields | undefined)?.[name] ?? undefined;
  if (value !== undefined && typeof value !== 'string')
    throw badRequest(`The parameter ${quote(name)} must be a string.`);
  return value;
}

export function originOf({ ip, headers }: FastifyRequest): { ip: string; user_agent?: string } {
  return { ip, user_agent: headers['user-agent'] };
}
