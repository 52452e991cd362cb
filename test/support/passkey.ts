import { generateKeyPairSync, hash, randomBytes, sign } from 'node:crypto';
import { isoCBOR } from '@simplewebauthn/server/helpers';
import { follow } from './factors.ts';

const sha256 = (data) => hash('sha256', data, 'buffer');
const encode = (bytes) => Buffer.from(bytes).toString('base64url');

function formOf(page) {
  const [, action, options] = /action="([^"]*)"\s+data-passkey[^>]*data-options="([^"]*)"/.exec(page.html);
  const decode = (html) => html.replaceAll('&quot;', '"').replaceAll('&amp;', '&');
  return {
    action: decode(action),
    options: JSON.parse(decode(options)),
    csrf: /name="csrf" value="([^"]*)"/.exec(page.html)[1],
  };
}

/** An authenticator in software, for what a browser would refuse to send. The browser tests use Chromium's own. */
export class SoftPasskey {
  id = randomBytes(16);
  keys = generateKeyPairSync('ec', { namedCurve: 'P-256' });

  #data({ rpId, verifies = true, counter = 0 }, credential = Buffer.alloc(0)) {
    const count = Buffer.alloc(4);
    count.writeUInt32BE(counter);
    return Buffer.concat([
      sha256(rpId),
      Buffer.of(1 | (verifies ? 4 : 0) | (credential.length ? 64 : 0)),
      count,
      credential,
    ]);
  }

  #post(page, type, lies, respond) {
    const { action, options, csrf } = formOf(page);
    const { origin, hostname: rpId } = new URL(action);
    const facts = { origin, rpId, challenge: options.challenge, ...lies };
    const clientData = JSON.stringify({ type, challenge: facts.challenge, origin: facts.origin });
    const response = { clientDataJSON: encode(clientData), ...respond(facts, clientData, options) };
    const id = encode(this.id);
    return {
      action,
      challenge: facts.challenge,
      fields: { csrf, credential: JSON.stringify({ id, rawId: id, type: 'public-key', response }) },
    };
  }

  /** The post that answers a page. `lies` replaces what an honest browser would say. */
  registration(page, lies = {}) {
    return this.#post(page, 'webauthn.create', lies, (facts, _clientData, { user }) => {
      this.userHandle = user.id;
      const { x, y } = this.keys.publicKey.export({ format: 'jwk' });
      const bytes = (part) => new Uint8Array(Buffer.from(part, 'base64url'));
      const key = isoCBOR.encode(
        new Map([
          [1, 2],
          [3, -7],
          [-1, 1],
          [-2, bytes(x)],
          [-3, bytes(y)],
        ]),
      );
      const authData = new Uint8Array(
        this.#data(facts, Buffer.concat([Buffer.alloc(16), Buffer.of(0, 16), this.id, key])),
      );
      return {
        attestationObject: encode(
          isoCBOR.encode(
            new Map([
              ['fmt', facts.format ?? 'none'],
              ['attStmt', new Map()],
              ['authData', authData],
            ]),
          ),
        ),
      };
    });
  }

  assertion(page, lies = {}) {
    return this.#post(page, 'webauthn.get', lies, (facts, clientData) => {
      const data = this.#data(facts);
      const signature = sign('sha256', Buffer.concat([data, sha256(clientData)]), facts.key ?? this.keys.privateKey);
      return {
        authenticatorData: encode(data),
        signature: encode(signature),
        userHandle: facts.userHandle ?? this.userHandle,
      };
    });
  }

  use(agent, page, lies) {
    const { action, fields } = this.assertion(page, lies);
    return agent.visit(action, fields);
  }

  /** Enrols it at /account, for a user who has no factor yet. */
  async enrol(keystead, user, lies) {
    const agent = keystead.agent();
    const menu = await agent.signIn(await agent.visit('/account?screen=enrol'), user.email);
    const { action, fields } = this.registration(await follow(agent, menu, 'enrol-passkey'), lies);
    return Object.assign(this, { answer: await agent.visit(action, fields) });
  }
}
