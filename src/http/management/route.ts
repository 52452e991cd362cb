import type { FastifyReply, FastifyRequest } from 'fastify';
import type { z } from 'zod';
import type { Actor, Change } from '../../core/directory/change.ts';
import type { ManagementScope } from '../../core/directory/management-api.ts';
import type { Services } from '../../core/services.ts';
import type { Tolerated } from './body.ts';

type ParameterNames<Path extends string> = Path extends `${string}:${infer Name}/${infer Rest}`
  ? Name | ParameterNames<Rest>
  : Path extends `${string}:${infer Name}`
    ? Name
    : never;

/** One call to the Management API, authorised and with its input checked. */
export interface Call<Path extends string = string, Query = unknown, Body = unknown> extends Services {
  actor: Actor & { scopes: readonly string[] };
  params: Record<ParameterNames<Path>, string>;
  query: Query;
  body: Body;
  request: FastifyRequest;
  reply: FastifyReply;
  /** A change by the caller. Its notes are sent as Keystead-Note headers. */
  change<Result>(work: (change: Change) => Promise<Result>): Promise<Result>;
}

/** Everything about one route. The guard, the checks of its input and the OpenAPI document all derive from this. */
export interface Route<
  Path extends string = string,
  Query extends z.ZodObject = z.ZodObject,
  Body extends z.ZodType = z.ZodType,
  Answer extends z.ZodType = z.ZodType,
> {
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  /** Below /api/v2. */
  path: Path;
  summary: string;
  description?: string;
  /** Any one of these lets a caller in. */
  scopes: [ManagementScope, ...ManagementScope[]];
  query?: Query;
  body?: Body;
  /** The body is a form with a file, not JSON. */
  upload?: true;
  /** Fields of Auth0's that the body may have, though Keystead does not act on them. */
  tolerated?: Tolerated;
  answer?: Answer;
  /** By default 200, or 204 without an `answer`. */
  status?: number;
  handle(call: Call<Path, z.output<Query>, z.output<Body>>): Promise<z.input<Answer>>;
}

/** Infers the types of a route's call from its path and schemas. */
export function route<
  Path extends string,
  Query extends z.ZodObject,
  Body extends z.ZodType,
  Answer extends z.ZodType = z.ZodVoid,
>(definition: Route<Path, Query, Body, Answer>): Route {
  return definition as unknown as Route;
}

export function successStatus({ status, answer }: Route): number {
  return status ?? (answer ? 200 : 204);
}
