import { databaseConnection } from '../../../../core/directory/connections.ts';
import { InvalidInput, NotFound } from '../../../../core/directory/faults.ts';
import { getJob, type Job, queueImport, TooManyJobs } from '../../../../core/transfer/jobs/jobs.ts';
import { MAX_ERRORS_KEPT } from '../../../../core/transfer/users/report.ts';
import type { Fields } from '../../../input.ts';
import { MAX_UPLOAD_BYTES } from '../../../management/upload.ts';
import type { Block, Cell, Input, Tone } from '../../blocks.ts';
import { requireScopes } from '../../guard.ts';
import { inMemory, pageOf } from '../../lists.ts';
import type { ConsolePage, Visit } from '../../page.ts';

const MAX_LISTED = 20;

const STATUSES: Record<string, [string, Tone]> = {
  pending: ['Waiting', 'plain'],
  processing: ['Running', 'plain'],
  completed: ['Finished', 'good'],
  failed: ['Stopped', 'bad'],
};

function statusOf({ status }: Pick<Job, 'status'>): Cell {
  const [text, look] = STATUSES[status] ?? [status, 'plain'];
  return { text, look };
}

const FILE: Input = {
  kind: 'file',
  name: 'users',
  label: 'File',
  maxBytes: MAX_UPLOAD_BYTES,
  hint: 'An export from Auth0 or Keycloak, or a CSV with an email column, of up to 10 MB. For a larger one, use keystead users import.',
};
const UPSERT: Input = {
  kind: 'switch',
  name: 'upsert',
  label: 'Update users who exist already',
  hint: 'Off, their rows are reported and left out.',
};

export const importPage: ConsolePage = {
  path: '/import',
  scopes: ['read:users', 'create:users'],
  upload: true,
  async view(visit) {
    const where = { type: 'users_import', expires_at: { gt: new Date() } };
    const jobs = await visit.db.job.findMany({
      where,
      orderBy: { created_at: 'desc' },
      take: MAX_LISTED,
      select: { id: true, status: true, created_at: true },
    });
    return {
      title: 'Import users',
      about: 'They keep their ids, passwords and second factors.',
      parent: { label: 'Users', href: visit.url('/users') },
      blocks: [
        {
          kind: 'form',
          action: 'import',
          groups: [{ inputs: visit.can('update:users') ? [FILE, UPSERT] : [FILE] }],
          submit: 'Import',
        },
        jobs.length > 0 && {
          kind: 'table',
          title: 'Imports of the last day',
          columns: ['Started', 'Status'],
          rows: jobs.map((job) => [{ time: job.created_at, href: visit.url(`/import/${job.id}`) }, statusOf(job)]),
          empty: '',
        },
      ],
    };
  },
  actions: {
    import: {
      scopes: ['create:users'],
      async run(visit) {
        const { users } = visit.request.body as Fields;
        if (!(users instanceof File) || users.size === 0)
          throw new InvalidInput(['users'], 'choose a file that is not empty');
        const upsert = Boolean(visit.posted('upsert'));
        if (upsert) requireScopes(visit, ['update:users']);
        const request = {
          type: 'users_import',
          connection_id: (await databaseConnection(visit.db)).id,
          upsert,
        } as const;
        const file = Buffer.from(await users.arrayBuffer());
        const { id } = await visit
          .change((change) => queueImport(change, request, file))
          .catch((error: unknown) => {
            throw error instanceof TooManyJobs ? new InvalidInput([], error.message) : error;
          });
        return { message: 'The file has been uploaded.', to: `/import/${id}` };
      },
    },
  },
};

async function reportBlocks(
  visit: Visit,
  { summary, notes, errors }: NonNullable<Job['report']>,
): Promise<(Block | false)[]> {
  const { rows, pager } = await pageOf(visit, inMemory(errors));
  const count = (value: number): string => value.toLocaleString('en');
  return [
    {
      kind: 'facts',
      facts: [
        ['Rows read', count(summary.total)],
        ['Added', count(summary.inserted)],
        ['Updated', count(summary.updated)],
        ['Left as they were', count(summary.unchanged + summary.skipped)],
        ['Failed', count(summary.failed)],
      ],
    },
    errors.length > 0 && {
      kind: 'table',
      title: 'Rows that failed',
      about: summary.failed > MAX_ERRORS_KEPT ? `The first ${count(MAX_ERRORS_KEPT)}.` : undefined,
      columns: ['Line', 'User', 'Why'],
      rows: rows.map(({ line, user, path, message }) => [
        String(line),
        user.email ?? user.username ?? user.user_id,
        { text: message, note: path },
      ]),
      empty: 'There are no more.',
      pager,
    },
    notes.length > 0 && {
      kind: 'table',
      title: 'Not imported',
      columns: ['What', 'Rows', 'First line'],
      rows: notes.map((note) => [note.message, count(note.rows), String(note.line)]),
      empty: '',
    },
  ];
}

export const importJobPage: ConsolePage = {
  path: '/import/:id',
  scopes: ['read:users'],
  async view(visit) {
    const job = await getJob(visit, visit.id);
    if (job.request.type !== 'users_import') throw new NotFound('import', visit.id);
    return {
      title: 'Import',
      parent: { label: 'Users', href: visit.url('/users') },
      badges: [statusOf(job), { time: job.created_at }],
      blocks: [
        job.due_at !== null && {
          kind: 'progress',
          title: 'Importing',
          about: 'It goes on if you leave this page.',
          percent: job.percentage_done,
        },
        job.status_details !== null && { kind: 'notice', tone: 'bad', text: job.status_details },
        ...(job.report ? await reportBlocks(visit, job.report) : []),
      ],
    };
  },
};
