import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { expect, test } from 'vitest';
import { credentials } from './support/caller.ts';
import { startKeystead } from './support/keystead.ts';
import { tenant } from './support/tenant.ts';

const MACHINE = JSON.stringify({ ...credentials('reporter'), grant_type: 'client_credentials' });

test('a stopping server refuses new connections, and answers on open ones with Connection: close', async () => {
  await using keystead = await startKeystead(tenant(), { HOST: '127.0.0.1', TRUST_PROXY: 'loopback' });
  const open = (path, agent, options) =>
    request(keystead.url + path, { host: '127.0.0.1', family: 4, agent, ...options });
  const post = (agent, headers) =>
    open('/oauth/token', agent, { method: 'POST', headers: { 'content-type': 'application/json', ...headers } });
  async function answerTo(sent) {
    const [response] = await once(sent, 'response');
    await once(response.resume(), 'end');
    return [response.statusCode, response.headers.connection];
  }
  const [busy, idle, probe] = Array.from({ length: 3 }, () => new Agent({ keepAlive: true }));
  for (const agent of [idle, probe]) expect(await answerTo(open('/readyz', agent).end())).toEqual([200, 'keep-alive']);
  const slow = post(busy, { expect: '100-continue' });
  await once(slow, 'continue');

  const closed = keystead.server.close();
  await expect.poll(() => keystead.server.server.listening, { interval: 5 }).toBe(false);
  await expect(answerTo(post(false).end(MACHINE))).rejects.toMatchObject({ code: 'ECONNREFUSED' });
  expect(await answerTo(post(idle).end(MACHINE))).toEqual([200, 'close']);
  expect(await answerTo(open('/readyz', probe).end())).toEqual([503, 'close']);
  expect(await answerTo(slow.end(MACHINE))).toEqual([200, 'close']);
  await closed;
});
