import { text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';
import { expect, onTestFinished, test } from 'vitest';
import { sendWebhooks } from '../../src/core/audit/webhook-sender.ts';
import { sweep } from '../../src/platform/database/sweeper.ts';
import { DAY, HOUR } from '../../src/platform/time.ts';
import { useApp } from '../support/chromium.ts';
import { advance } from '../support/clock.ts';
import { dump } from '../support/database.ts';
import { startKeystead, useKeystead } from '../support/keystead.ts';
import { managerOf } from '../support/management.ts';
import { tenant } from '../support/tenant.ts';

const inboxes = new Map();
async function receive(request, response) {
  const inbox = inboxes.get(request.url);
  inbox.requests.push({ headers: request.headers, body: await text(request) });
  response.writeHead(inbox.status, { location: request.url }).end();
}
const [app, otherApp, forbiddenApp] = [await useApp(receive), await useApp(receive), await useApp(receive)];
const OUTBOUND_ALLOW = [app, otherApp].map((url) => new URL(url).host).join();
const keystead = await useKeystead(tenant(), { OUTBOUND_ALLOW });
const manager = await managerOf(keystead);
const { db } = keystead.services;

async function addWebhook({ category = 'auth.login.fail', base = app, sink, ...fields } = {}) {
  const name = crypto.randomUUID();
  const inbox = { requests: [], status: 204 };
  inboxes.set(`/${name}`, inbox);
  const filters = [{ type: 'category', name: category }];
  const made = await manager.ok('POST', '/log-streams', {
    name,
    type: 'http',
    filters,
    sink: { httpEndpoint: `${base}/${name}`, ...sink },
    ...fields,
  });
  onTestFinished(() => db.webhook.deleteMany({ where: { name } }));
  const path = `/log-streams/${made.id}`;
  const queued = () => db.webhookDelivery.findMany({ where: { webhook_id: made.id } });
  return Object.assign(inbox, {
    name,
    path,
    queued,
    secret: made.signing_secret,
    update: (changes) => manager.ok('PATCH', path, changes),
  });
}

const failLogin = () => keystead.passwordToken({ username: `${crypto.randomUUID()}@example.com` });
const drained = (webhook) => expect.poll(webhook.queued).toEqual([]);

test('the chosen events arrive, signed so that a Standard Webhooks library accepts them', async () => {
  const webhook = await addWebhook({
    sink: { httpAuthorization: 'Bearer for-the-receiver', httpCustomHeaders: [{ header: 'X-Team', value: 'blue' }] },
  });
  await keystead.passwordToken();
  await failLogin();
  await drained(webhook);

  const [{ headers, body }, ...more] = webhook.requests;
  expect(more).toEqual([]);
  expect(headers).toMatchObject({
    authorization: 'Bearer for-the-receiver',
    'x-team': 'blue',
    'content-type': 'application/json',
  });
  const [entry] = await manager.get('/logs?q=type:fu');
  expect(new Webhook(webhook.secret).verify(body, headers)).toEqual([{ log_id: entry.log_id, data: entry }]);
  expect(() => new Webhook(webhook.secret).verify(body.replace('fu', 's'), headers)).toThrow('signature');

  const stored = JSON.stringify([
    await dump(keystead.database.DATABASE_URL),
    await manager.get(webhook.path),
    keystead.logLines,
  ]);
  for (const secret of [webhook.secret, 'for-the-receiver']) expect(stored).not.toContain(secret);
});

test.each([
  ['JSONARRAY', (body) => JSON.parse(body)],
  ['JSONLINES', (body) => body.split('\n').map((line) => JSON.parse(line))],
  ['JSONOBJECT', (body) => [JSON.parse(body)]],
])('as %s, each of many events arrives once, though two replicas send', async (httpContentFormat, read) => {
  await using replica = await startKeystead(null, { ...keystead.database, ISSUER: keystead.issuer, OUTBOUND_ALLOW });
  const webhook = await addWebhook({ category: 'auth.silent_auth.success', sink: { httpContentFormat } });
  for (let n = 0; n < 150; n++) keystead.services.events.add({ type: 'silentLogin', description: `${n}` });
  await keystead.services.events.write();
  await Promise.all([sendWebhooks(keystead.services), sendWebhooks(replica.services)]);
  await drained(webhook);
  const arrived = webhook.requests.flatMap(({ body }) => read(body)).map(({ data }) => Number(data.description));
  expect(arrived.sort((one, other) => one - other)).toEqual([...Array(150).keys()]);
});

test.each([500, 302])('after a %i it is tried again later, under the same id', async (status) => {
  const webhook = await addWebhook();
  webhook.status = status;
  advance(0);
  await failLogin();
  await expect
    .poll(async () => (await manager.get(webhook.path)).last_failure?.cause)
    .toBe(`the receiver answered ${status}`);
  webhook.status = 200;
  await sendWebhooks(keystead.services);
  expect(webhook.requests).toHaveLength(1);
  advance(11);
  await drained(webhook);
  const [first, second] = webhook.requests;
  expect([second.headers['webhook-id'], second.body]).toEqual([first.headers['webhook-id'], first.body]);
});

test('a paused webhook keeps its events for three days', async () => {
  const [resumed, forgotten] = [await addWebhook({ status: 'paused' }), await addWebhook({ status: 'paused' })];
  await failLogin();
  await sendWebhooks(keystead.services);
  expect(resumed.requests).toEqual([]);
  await resumed.update({ status: 'active' });
  await drained(resumed);
  expect(resumed.requests).toHaveLength(1);

  advance(3 * DAY - HOUR);
  await sweep(db);
  expect(await forgotten.queued()).toHaveLength(1);
  advance(2 * HOUR);
  await sweep(db);
  expect(await forgotten.queued()).toEqual([]);
});

test('a private address is not called unless OUTBOUND_ALLOW has it', async () => {
  const webhook = await addWebhook({ base: forbiddenApp });
  await failLogin();
  await expect.poll(async () => (await manager.get(webhook.path)).last_failure?.cause).toContain('OUTBOUND_ALLOW');
  expect(webhook.requests).toEqual([]);
});

test('credentials do not follow a webhook to another host', async () => {
  const webhook = await addWebhook({ sink: { httpAuthorization: 'Bearer for-the-first-host' } });
  await webhook.update({ sink: { httpEndpoint: `${otherApp}/${webhook.name}` } });
  await failLogin();
  await drained(webhook);
  expect(webhook.requests.map(({ headers }) => [headers.host, headers.authorization])).toEqual([
    [new URL(otherApp).host, undefined],
  ]);
});

test.each([
  [{ sink: { httpEndpoint: app, httpAuthorization: 'a\r\nx-more: 1' } }, 'one line'],
  [{ sink: { httpEndpoint: app, httpCustomHeaders: [{ header: 'Host', value: 'x' }] } }, 'set by Keystead'],
  [{ sink: { httpEndpoint: app }, type: 'datadog' }, 'must be http'],
  [{ sink: { httpEndpoint: app }, signing_secret: 'short' }, 'whsec_'],
  [{ sink: { httpEndpoint: app }, pii_config: { log_fields: ['email'] } }, 'does not offer'],
  [{}, 'httpEndpoint: is required'],
])('%# is refused', async (fields, cause) => {
  expect((await manager.call('POST', '/log-streams', { name: 'Refused', ...fields })).body.message).toContain(cause);
});
