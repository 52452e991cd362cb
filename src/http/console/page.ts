import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Actor, Change } from '../../core/directory/change.ts';
import type { ManagementScope } from '../../core/directory/management-api.ts';
import type { Checkup } from '../../core/doctor/checkup.ts';
import type { Services } from '../../core/services.ts';
import type { Login } from '../../core/signin/authentication.ts';
import type { Sender } from '../../platform/messages/message.ts';
import type { Settings } from '../../platform/settings.ts';
import type { Pages } from '../pages.ts';
import type { Block, View } from './blocks.ts';

/** What the console shows of the server itself. */
export interface Installation {
  settings: Settings;
  sender: Sender;
  checkup: Checkup;
}

export interface Admin extends Login {
  sessionId: string;
  actor: Actor & { scopes: readonly string[] };
}

/** What a redirect carries to the next page, once. */
export interface Flash {
  message: string;
  notes?: string[];
  /** Stored nowhere else. */
  secret?: { label: string; value: string };
}

/** Why a form was not taken. `form` is its action, or empty for a query. */
export interface Problem {
  form: string;
  path: PropertyKey[];
  message: string;
}

/** One request to the console by an administrator who may open the page. */
export interface Visit extends Services, Installation, Admin {
  request: FastifyRequest;
  reply: FastifyReply;
  pages: Pages;
  /** The `:id` of the path. */
  id: string;
  flash?: Flash;
  problem?: Problem;
  can(...scopes: ManagementScope[]): boolean;
  query(name: string): string;
  posted(name: string): string;
  /** @param path Below /console. */
  url(path: string, query?: Record<string, string | undefined>): string;
  change<Result>(work: (change: Change) => Promise<Result>): Promise<Result>;
}

/** A redirect, by default to the same page; results to show below the page as it is; or the way to another site. */
export type Outcome =
  (Flash & { to?: string; query?: Record<string, string> }) | { results: Block[] } | { away: string };

export interface Action {
  /** All are needed, as well as the page's. */
  scopes: [ManagementScope, ...ManagementScope[]];
  /** Makes it ask first, if it gives a question. */
  ask?(visit: Visit): Promise<{ title: string; about: string; label: string } | undefined>;
  run(visit: Visit): Promise<Outcome>;
}

/** The guard, the menu and the tests all work from a table of these. */
export interface ConsolePage {
  /** Below /console. */
  path: string;
  /** All are needed. With none, any one scope of the Management API will do. */
  scopes: ManagementScope[];
  /** A string is a whole document. */
  view(visit: Visit): Promise<View | string>;
  actions?: Record<string, Action>;
  /** Its form has a file. */
  upload?: true;
}
