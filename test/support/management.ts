import { expect } from 'vitest';
import { putClientGrant } from '../../src/core/directory/client-grants.ts';
import { putClient } from '../../src/core/directory/clients.ts';
import { errorBody } from '../../src/http/management/failures.ts';
import { ROUTES } from '../../src/http/management/routes.ts';
import { answerOf } from './caller.ts';
import { client } from './tenant.ts';

export const ALL_ROUTES = Object.values(ROUTES).flat();

function routeOf(method, path) {
  const [bare] = path.split('?');
  const matching = ALL_ROUTES.filter(
    (route) => route.method === method && new RegExp(`^${route.path.replace(/:\w+/g, '[^/]+')}$`).test(bare),
  );
  return matching.find((route) => route.path === bare) ?? matching[0];
}

/** Calls the Management API with one token. Every answer is checked against the schema that OpenAPI shows for it. */
export class Manager {
  constructor(url, token) {
    this.url = url;
    this.token = token;
  }

  async call(method, path, body) {
    const isJson = body !== undefined && !(body instanceof FormData);
    const headers = { authorization: `Bearer ${this.token}`, ...(isJson && { 'content-type': 'application/json' }) };
    const answer = await answerOf(
      fetch(`${this.url}/api/v2${path}`, { method, headers, body: isJson ? JSON.stringify(body) : body }),
    );
    const schema = answer.status >= 400 ? errorBody : routeOf(method, path).answer;
    if (schema && answer.status !== 204 && !path.includes('fields='))
      expect(schema.safeParse(answer.body).error, answer.text).toBeUndefined();
    return answer;
  }

  /** The body of a call that must succeed. */
  async ok(method, path, body) {
    const answer = await this.call(method, path, body);
    expect(answer.status, `${method} ${path}: ${answer.text}`).toBeLessThan(300);
    return answer.body;
  }

  get(path) {
    return this.ok('GET', path);
  }
}

/** Makes a machine with these scopes, by default all, and returns its id. */
export async function addManagingClient(keystead, scopes, id = `manager-${crypto.randomUUID()}`) {
  const audience = keystead.services.issuer.url('/api/v2/');
  const scope = scopes ?? [...(await keystead.services.catalog.api(audience)).permissions.keys()];
  await keystead.change(async (change) => {
    await putClient(change, client(id, { app_type: 'non_interactive' }));
    await putClientGrant(change, { client_id: id, audience, scope });
  });
  return id;
}

export async function managerOf(keystead, scopes) {
  const clientId = await addManagingClient(keystead, scopes);
  const { body } = await keystead.machineToken({ audience: keystead.services.issuer.url('/api/v2/') }, clientId);
  return Object.assign(new Manager(keystead.url, body.access_token), { clientId });
}

export const userPath = ({ user_id }) => `/users/${encodeURIComponent(user_id)}`;

/** The log as it is once the batched events are in it, newest first. */
export async function logged(keystead, manager, q) {
  await keystead.services.events.write();
  return manager.get(`/logs?${new URLSearchParams({ q, per_page: 100 })}`);
}
