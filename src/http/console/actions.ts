import type { FastifyReply } from 'fastify';
import { Conflict, Forbidden, InvalidInput } from '../../core/directory/faults.ts';
import { Artifacts } from '../../core/sessions/artifacts.ts';
import { randomId } from '../../platform/random.ts';
import { addSeconds, MINUTE } from '../../platform/time.ts';
import type { Fields } from '../input.ts';
import { badRequest } from '../refusal.ts';
import { checkCsrf } from '../screens.ts';
import type { Block } from './blocks.ts';
import { recordRefusal, requireScopes } from './guard.ts';
import { hereWith } from './lists.ts';
import type { Action, ConsolePage, Flash, Visit } from './page.ts';
import { sendView } from './render.ts';

const flashes = ({ db, vault }: Visit): Artifacts<Flash> => new Artifacts(db, vault, 'console flash');

export async function showPage(visit: Visit, page: ConsolePage, results: Block[] = []): Promise<FastifyReply> {
  const done = visit.request.method === 'GET' && visit.query('done');
  if (done) visit.flash = await flashes(visit).take(`${visit.sessionId} ${done}`);
  const view = await page.view(visit);
  if (typeof view === 'string') return visit.reply.type('text/html; charset=utf-8').send(view);
  return sendView(visit, page, { ...view, blocks: [...view.blocks, ...results] });
}

/** @param notes Filled by the visit's changes, with what they accepted but want to warn of. */
export async function runAction(visit: Visit, page: ConsolePage, notes: string[]): Promise<FastifyReply> {
  checkCsrf(visit, visit.request, visit.sessionId);
  const name = visit.posted('action');
  const action = Object.hasOwn(page.actions ?? {}, name) ? page.actions?.[name] : undefined;
  if (!action) throw badRequest('This page has no such action.');
  requireScopes(visit, action.scopes);

  try {
    const question = visit.posted('confirmed') ? undefined : await action.ask?.(visit);
    if (question) return askFirst(visit, page, question);
    const outcome = await action.run(visit);
    if ('results' in outcome) return await showPage(visit, page, outcome.results);
    if ('away' in outcome) return visit.reply.redirect(outcome.away, 303);
    const { to, query, ...flash } = outcome;
    const done = randomId();
    await flashes(visit).save(`${visit.sessionId} ${done}`, { ...flash, notes }, addSeconds(MINUTE));
    return visit.reply.redirect(to ? visit.url(to, { ...query, done }) : hereWith(visit, { done }), 303);
  } catch (error) {
    if (!(error instanceof InvalidInput)) throw error;
    if (error instanceof Forbidden) recordRefusal(visit, visit, visit.request);
    visit.reply.code(error instanceof Forbidden ? 403 : error instanceof Conflict ? 409 : 400);
    visit.problem = { form: name, path: error.path, message: error.message };
    return showPage(visit, page);
  }
}

/** Posts the same fields once more, if the answer is yes. */
function askFirst(
  visit: Visit,
  page: ConsolePage,
  question: NonNullable<Awaited<ReturnType<NonNullable<Action['ask']>>>>,
): FastifyReply {
  const { csrf: _csrf, action, ...fields } = visit.request.body as Fields;
  const hidden = { ...(fields as Record<string, string>), confirmed: 'yes' };
  const form = { action: String(action), hidden, submit: question.label, cancel: hereWith(visit), danger: true };
  return sendView(visit, page, {
    title: question.title,
    blocks: [{ kind: 'form', about: question.about, groups: [], ...form }],
  });
}
