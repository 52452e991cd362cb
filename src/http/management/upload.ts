import type { FastifyInstance, FastifyRequest } from 'fastify';
import { z } from 'zod';
import { badRequest, quote } from '../refusal.ts';

export const MULTIPART = 'multipart/form-data';
export const MAX_UPLOAD_BYTES = 10 * 1024 * 1024;
const MAX_FIELDS = 20;

/** A form's fields are all text. Python's client writes True and False. */
export const formFlag = z.stringbool({ truthy: ['true'], falsy: ['false'] });

/** Makes a form with files the only type of body that the routes of `server` take. */
export function readUploads(server: FastifyInstance): void {
  server.removeAllContentTypeParsers();
  server.addContentTypeParser(MULTIPART, { parseAs: 'buffer' }, parseUpload);
}

async function parseUpload({ headers }: FastifyRequest, body: Buffer): Promise<object> {
  // Counted first, since a body of nothing but tiny fields would keep the parser busy.
  if (body.toString('latin1').split(/\ncontent-disposition:/i, MAX_FIELDS + 2).length > MAX_FIELDS + 1)
    throw badRequest(`The form has more than ${MAX_FIELDS} fields.`);
  const response = new Response(body, { headers: { 'content-type': headers['content-type'] ?? '' } });
  const form = await response.formData().catch(() => {
    throw badRequest(`The body is not valid ${MULTIPART}.`);
  });
  const repeated = [...form.keys()].find((name) => form.getAll(name).length > 1);
  if (repeated !== undefined) throw badRequest(`The field ${quote(repeated)} must not be sent twice.`);
  return Object.fromEntries(form);
}
