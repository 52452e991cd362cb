import { randomUUID } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { expect } from 'vitest';
import { Agent } from '../../support/agent.ts';
import { answerOf } from '../../support/caller.ts';
import { Ledger } from './ledger.ts';
import { APP } from './site.ts';

export const UNAVAILABLE = '503 with Retry-After';
/** nginx's answer when a replica dies with a request in hand. */
export const CUT_OFF = '502 from nginx';

const MAX_PAUSE_MS = 800;

class Failure extends Error {}

function accepted(answer) {
  const { status, headers, text } = answer;
  if (status < 400) return answer;
  if (status === 503 && headers.has('retry-after')) throw new Failure(UNAVAILABLE);
  throw new Failure(status === 502 ? CUT_OFF : `${status} ${text.slice(0, 300)}`);
}

class Browser extends Agent {
  async step(url, fields) {
    return accepted(await super.step(url, fields));
  }
}

/** Apps and users that keep going whatever happens, each with one request at a time. */
export class Traffic {
  ledger = new Ledger();
  #failures = [];
  #workers = [];
  #stopped = false;

  constructor(site) {
    this.site = site;
  }

  async start() {
    const { site, ledger } = this;
    const browser = new Browser(site.url);
    const login = () => site.login({ clientId: APP }, browser);
    const { access_token } = await login();
    for (let count = 0; count < 3; count++) {
      const family = [(await login()).refresh_token];
      ledger.families.push(family);
      this.#repeat('refresh', 100, async () => {
        family.push(accepted(await site.refresh(APP, family.at(-1))).body.refresh_token);
      });
    }
    this.#repeat('login', 700, async () => ledger.issued.push(await this.#login(new Browser(site.url))));
    this.#repeat('revocation', 250, async () => {
      const token = await this.#login(browser);
      accepted(await site.revoke(APP, token));
      ledger.revoked.push(token);
    });
    this.#repeat('new user', 250, async () => ledger.users.push(await this.#createUser()));
    this.#repeat('machine token', 150, async () => accepted(await site.machineToken()));
    this.#repeat('userinfo', 150, async () => accepted(await site.userinfo(access_token)));
    await this.flows(0);
    return this;
  }

  /** Resolves once every worker has got through a flow that it began after `since`. */
  async flows(since = performance.now()) {
    const behind = () => this.#workers.filter(({ lastGoodStart }) => lastGoodStart <= since);
    await expect.poll(() => behind().map(({ name, failure }) => `${name}: ${failure}`)).toEqual([]);
  }

  /** Resolves once every worker has been waiting for an answer for a while. */
  async stuck() {
    await expect.poll(() => this.#workers.every(({ busySince }) => performance.now() - busySince > 200)).toBe(true);
  }

  /** The different ways in which flows have failed that began at `since` or later. */
  failures(since = 0) {
    const late = this.#failures.filter(({ beganAt }) => beganAt >= since);
    return [...new Set(late.map(({ failure }) => failure))];
  }

  async stop() {
    this.#stopped = true;
    await Promise.all(this.#workers.map(({ loop }) => loop));
  }

  [Symbol.asyncDispose]() {
    return this.stop();
  }

  async #login(browser) {
    const code = await browser.code({ clientId: APP });
    const { body } = accepted(await this.site.exchange(code));
    this.ledger.spentCodes.push(code);
    return body.refresh_token;
  }

  /** Not through the manager, which expects every answer to be Keystead's own. */
  async #createUser() {
    const user = { connection: 'Username-Password-Authentication', email: `${randomUUID()}@example.com` };
    const headers = { authorization: `Bearer ${this.site.manager.token}`, 'content-type': 'application/json' };
    const answer = fetch(`${this.site.url}/api/v2/users`, { method: 'POST', headers, body: JSON.stringify(user) });
    return accepted(await answerOf(answer)).body;
  }

  #repeat(name, pauseMs, flow) {
    const worker = { name, lastGoodStart: 0, failure: 'no answer' };
    const run = async () => {
      while (!this.#stopped) {
        const beganAt = performance.now();
        worker.busySince = beganAt;
        try {
          await flow();
          worker.lastGoodStart = beganAt;
        } catch (error) {
          worker.failure = error instanceof Failure ? error.message : `${name}: ${error.message} ${error.cause ?? ''}`;
          this.#failures.push({ beganAt, failure: worker.failure });
        }
        worker.busySince = Number.POSITIVE_INFINITY;
        // Slow answers mean a busy machine, on which the same traffic would starve a replica that is starting.
        await setTimeout(Math.max(pauseMs, Math.min(4 * (performance.now() - beganAt), MAX_PAUSE_MS)));
      }
    };
    this.#workers.push(Object.assign(worker, { loop: run() }));
  }
}
