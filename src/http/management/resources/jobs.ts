import { z } from 'zod';
import { databaseConnection } from '../../../core/directory/connections.ts';
import { InvalidInput } from '../../../core/directory/faults.ts';
import * as field from '../../../core/directory/fields.ts';
import { getJob, type Job, queueExport, queueImport, TooManyJobs } from '../../../core/transfer/jobs/jobs.ts';
import { exportSchema } from '../../../core/transfer/users/export-fields.ts';
import { MAX_ERRORS_KEPT } from '../../../core/transfer/users/report.ts';
import { downloadLink } from '../../job-downloads.ts';
import { Refusal } from '../../refusal.ts';
import { tolerate } from '../body.ts';
import { requireScope } from '../guard.ts';
import { type Call, type Route, route } from '../route.ts';
import { formFlag, MAX_UPLOAD_BYTES } from '../upload.ts';

const count = z.int();
const job = z.strictObject({
  id: z.string(),
  type: z.enum(['users_import', 'users_export']),
  status: z.string().describe('pending, processing, completed or failed'),
  status_details: z.string().optional().describe('Why it failed'),
  created_at: z.iso.datetime(),
  connection_id: z.string(),
  percentage_done: z.int(),
  external_id: z.string().optional(),
  upsert: z.boolean().optional(),
  summary: z
    .strictObject({ total: count, inserted: count, updated: count, unchanged: count, skipped: count, failed: count })
    .optional(),
  notes: z
    .array(z.strictObject({ message: z.string(), rows: count, line: count }))
    .optional()
    .describe('What an import or an export left behind'),
  ...exportSchema.partial().shape,
  location: z.string().optional().describe('Where the gzipped export can be fetched, without a token, for a minute'),
});

const rowErrors = z.strictObject({
  line: count,
  user: z.strictObject({ user_id: z.string(), email: z.string(), username: z.string() }).partial(),
  errors: z.array(z.strictObject({ code: z.string(), message: z.string(), path: z.string().optional() })),
});

function present({
  id,
  status,
  status_details,
  created_at,
  percentage_done,
  request,
  report,
}: Job): z.input<typeof job> {
  return {
    id,
    ...request,
    status,
    status_details: status_details ?? undefined,
    created_at: created_at.toISOString(),
    percentage_done,
    summary: request.type === 'users_import' ? report?.summary : undefined,
    notes: report?.notes,
  };
}

async function connectionId({ db }: Pick<Call, 'db'>, given: string | undefined): Promise<string> {
  const { id } = await databaseConnection(db);
  if (given !== undefined && given !== id) throw new InvalidInput(['connection_id'], `must be ${id}`);
  return id;
}

function asRefusal(error: unknown): never {
  throw error instanceof TooManyJobs ? new Refusal(429, 'too_many_requests', error.message) : error;
}

/** Such an export also holds the seeds of authenticator apps, which need no cracking. */
function requireSecrets(actor: Parameters<typeof requireScope>[0]): void {
  requireScope(actor, ['read:password_hashes']);
  requireScope(actor, ['read:authentication_methods']);
}

export const JOB_ROUTES: Route[] = [
  route({
    method: 'POST',
    path: '/jobs/users-imports',
    summary: 'Import users from a file',
    description: 'The file may be in any format that `keystead users import` reads. `upsert` also needs update:users.',
    scopes: ['create:users'],
    upload: true,
    body: z.object({
      users: z.file('must be a file').max(MAX_UPLOAD_BYTES, `must be at most ${MAX_UPLOAD_BYTES} bytes`),
      connection_id: field.text(255),
      upsert: formFlag.optional().describe('true updates the users who exist. Otherwise their rows fail'),
      external_id: field.text(255).optional(),
    }),
    tolerated: tolerate('send_completion_email'),
    answer: job,
    status: 202,
    async handle(call) {
      const { users, upsert = false, external_id } = call.body;
      if (upsert) requireScope(call.actor, ['update:users']);
      const connection_id = await connectionId(call, call.body.connection_id);
      const file = Buffer.from(await users.arrayBuffer());
      const request = { type: 'users_import', connection_id, upsert, external_id } as const;
      return present(await call.change((change) => queueImport(change, request, file)).catch(asRefusal));
    },
  }),
  route({
    method: 'POST',
    path: '/jobs/users-exports',
    summary: 'Export users to a file',
    scopes: ['read:users'],
    body: exportSchema.extend({ connection_id: field.text(255).optional() }),
    answer: job,
    status: 201,
    async handle(call) {
      const { connection_id: given, ...options } = call.body;
      if (options.include_hashes) requireSecrets(call.actor);
      const connection_id = await connectionId(call, given);
      return present(await call.change((change) => queueExport(change, connection_id, options)).catch(asRefusal));
    },
  }),
  route({
    method: 'GET',
    path: '/jobs/:id',
    summary: 'Get a job',
    description: 'A job is kept for 24 hours. To get an export, the token needs the scopes that starting it needed.',
    scopes: ['create:users', 'read:users'],
    answer: job,
    async handle(call) {
      const found = await getJob(call, call.params.id);
      if (found.request.type === 'users_import') return present(found);
      requireScope(call.actor, ['read:users']);
      if (found.request.include_hashes) requireSecrets(call.actor);
      return { ...present(found), location: found.status === 'completed' ? downloadLink(call, found.id) : undefined };
    },
  }),
  route({
    method: 'GET',
    path: '/jobs/:id/errors',
    summary: "List an import's failed rows",
    description: `The first ${MAX_ERRORS_KEPT}.`,
    scopes: ['create:users', 'read:users'],
    answer: z.array(rowErrors),
    async handle(call) {
      const { report } = await getJob(call, call.params.id);
      return (report?.errors ?? []).map(({ line, user, ...error }) => ({ line, user, errors: [error] }));
    },
  }),
];
