// What the login pages, the pages behind mailed links and /account have in common.
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Services } from '../core/services.ts';
import { Declined } from '../core/signin/declined.ts';
import { textField } from './input.ts';
import type { Form, FormPage, Link, Pages } from './pages.ts';
import { badRequest, refusalOf } from './refusal.ts';

const CSRF_PURPOSE = 'csrf';
/** What is shown again after a fault. Passwords and codes are not. */
const KEPT_KINDS = ['email', 'tel', 'text', 'username', 'checkbox'];

export interface PageVisit {
  services: Services;
  pages: Pages;
  request: FastifyRequest;
  reply: FastifyReply;
  /** Posts to this very screen. */
  form: Form;
  /** Why what was just posted was not taken. */
  declined?: Declined;
}

export interface Screen<Visit extends PageVisit> {
  show(visit: Visit): Promise<FastifyReply>;
  /** If it throws `Declined`, the screen is shown again with the reason. */
  submit?(visit: Visit): Promise<FastifyReply>;
}

/** @param secret What ties a form to one browser: the id of its login, its session or its cookie. */
export function csrfToken({ vault }: Services, secret: string): string {
  return vault.hash(CSRF_PURPOSE, secret);
}

export function checkCsrf({ vault }: Services, request: FastifyRequest, secret: string): void {
  if (request.method === 'POST' && !vault.matches(CSRF_PURPOSE, secret, textField(request.body, 'csrf') ?? ''))
    throw badRequest('The form did not come from this page. Reload it and try again.', 403);
}

export function posted({ request }: Pick<PageVisit, 'request'>, name: string): string {
  return textField(request.body, name) ?? '';
}

export function pickScreen<Found>(screens: Record<string, Found>, { query }: FastifyRequest): Found | undefined {
  const name = textField(query, 'screen') ?? '';
  return Object.hasOwn(screens, name) ? screens[name] : undefined;
}

export async function runScreen<Visit extends PageVisit>(screen: Screen<Visit>, visit: Visit): Promise<FastifyReply> {
  if (visit.request.method !== 'POST' || !screen.submit) return screen.show(visit);
  try {
    return await screen.submit(visit);
  } catch (declined) {
    if (!(declined instanceof Declined) || declined.reason === 'stale') throw declined;
    const { status, headers } = refusalOf(declined);
    visit.reply.code(status).headers(headers);
    return screen.show({ ...visit, declined });
  }
}

export async function showForm(visit: PageVisit, page: FormPage): Promise<FastifyReply> {
  const { pages, reply, form, declined } = visit;
  const fields = page.fields?.map((field) =>
    declined && KEPT_KINDS.includes(field.kind) ? { ...field, value: posted(visit, field.name) } : field,
  );
  return pages.send(reply, 'form', { ...form, ...page, fields, error: declined?.message });
}

export async function showNotice(
  { pages, reply }: Pick<PageVisit, 'pages' | 'reply'>,
  tone: 'done' | 'waiting',
  title: string,
  message: string,
  links: (Link | undefined)[] = [],
): Promise<FastifyReply> {
  return pages.send(reply, 'notice', { tone, title, message, links: links.filter((link) => link !== undefined) });
}

/** For a screen that cannot be shown at all. */
export function showDeclined(
  visit: Pick<PageVisit, 'pages' | 'reply'>,
  declined: Declined,
  links: (Link | undefined)[],
): Promise<FastifyReply> {
  visit.reply.code(refusalOf(declined).status);
  return showNotice(visit, 'waiting', 'We can’t go on from here', declined.message, links);
}
