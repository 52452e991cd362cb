// One conversation with an LDAP server: always encrypted, and within the limits of any outbound call.
import { connect, isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectSecurely } from 'node:tls';
import { Client, type Entry, Filter, InvalidCredentialsError } from 'ldapts';
import { ANSWER_LIMITS, bareHost, type Outbound } from '../../platform/outbound.ts';
import { readCertificates } from '../directory/upstream-options.ts';
import type { Upstream } from '../directory/upstream-schema.ts';
import { asFailure, UpstreamFailure } from './failure.ts';
import { type ClaimMap, type Claims, mergeMaps, type Received, readProfile } from './profile.ts';

const USUAL_FILTER = '(|(uid={username})(mail={username})(sAMAccountName={username})(userPrincipalName={username}))';
const USUAL_ATTRIBUTES: ClaimMap = {
  user_id: ['objectGUID', 'entryUUID'],
  email: 'mail',
  name: ['displayName', 'cn'],
  given_name: 'givenName',
  family_name: 'sn',
  nickname: ['sAMAccountName', 'uid'],
  groups: 'memberOf',
};

export interface Found extends Received {
  hasPassword(password: string): Promise<boolean>;
}

const fill = (filter: string, marker: string, value: string): string =>
  filter.replaceAll(marker, () => Filter.escape(value));

/** Active Directory sends the first three parts with the low byte first. */
function guidOf(bytes: Buffer): string {
  const part = (start: number, end: number): Buffer => Buffer.from(bytes.subarray(start, end));
  const parts = [part(0, 4).reverse(), part(4, 6).reverse(), part(6, 8).reverse(), part(8, 10), part(10, 16)];
  return parts.map((each) => each.toString('hex')).join('-');
}

/** A server spells the names of attributes in its own way, so they are put back as they were asked for. */
function claimsOf(entry: Entry, asked: string[]): Claims {
  const values = new Map(Object.entries(entry).map(([name, value]) => [name.toLowerCase(), value]));
  const claims = asked.map((name) => [name, values.get(name.toLowerCase()) ?? []] as const);
  return Object.fromEntries(
    claims
      .filter(([, value]) => value.length > 0)
      .map(([name, value]) => [name, /^objectguid$/i.test(name) && Buffer.isBuffer(value) ? guidOf(value) : value]),
  );
}

async function find(client: Client, upstream: Upstream, username: string): Promise<Found | undefined> {
  const { base_dn = '', bind_dn, bind_password, user_filter = USUAL_FILTER, group_filter } = upstream.options;
  if (bind_dn)
    await client.bind(bind_dn, bind_password).catch((error: unknown) => {
      throw error instanceof InvalidCredentialsError ? new Error('bind_dn or bind_password is wrong') : error;
    });
  const map = mergeMaps(USUAL_ATTRIBUTES, upstream.options);
  const attributes = Object.values(map).flat();
  const filter = fill(user_filter, '{username}', username);
  const search = { filter, attributes, explicitBufferAttributes: ['objectGUID'], sizeLimit: 2 };
  const [entry, namesake] = (await client.search(base_dn, search)).searchEntries;
  if (!entry?.dn || namesake) return undefined;

  const claims: Claims = { ...claimsOf(entry, attributes), dn: entry.dn };
  if (group_filter) {
    const groups = await client.search(base_dn, { filter: fill(group_filter, '{dn}', entry.dn), attributes: ['1.1'] });
    claims.groups = groups.searchEntries.map(({ dn }) => dn);
  }
  return {
    ...readProfile(upstream, claims, group_filter ? { ...map, groups: 'groups' } : map),
    // RFC 4513 section 5.1.2: with an empty password, a server may report success and check nothing.
    hasPassword: async (password) =>
      password !== '' &&
      client.bind(entry.dn, password).then(
        () => true,
        (error: unknown) => {
          if (error instanceof InvalidCredentialsError) return false;
          throw error;
        },
      ),
  };
}

export class LdapSession implements Disposable {
  readonly #sockets: Socket[] = [];
  readonly #limits = Promise.withResolvers<never>();
  readonly #timer = setTimeout(
    () => this.#giveUp(`did not answer within ${ANSWER_LIMITS.ms / 1000} seconds`),
    ANSWER_LIMITS.ms,
  );
  readonly #url: URL;

  constructor(
    private readonly outbound: Outbound,
    private readonly upstream: Upstream,
  ) {
    this.#url = new URL(upstream.options.url ?? '');
    this.#limits.promise.catch(() => undefined);
  }

  /** The one entry with this name, if there is one. */
  async find(username: string): Promise<Found | undefined> {
    const found = await this.#limited(this.#open().then((client) => find(client, this.upstream, username)));
    return found && { ...found, hasPassword: (password) => this.#limited(found.hasPassword(password)) };
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#timer);
    for (const socket of this.#sockets) socket.destroy();
  }

  async #open(): Promise<Client> {
    const { ca_certificate } = this.upstream.options;
    const [host, isSecure] = [bareHost(this.#url), this.#url.protocol === 'ldaps:'];
    const place = { host, port: Number(this.#url.port) || (isSecure ? 636 : 389), ...this.outbound.guard(this.#url) };
    const trust = {
      host,
      ...(!isIP(host) && { servername: host }),
      ...(ca_certificate && { ca: readCertificates(ca_certificate) }),
    };
    // The library would reconnect by itself, and after StartTLS in the clear.
    const once = (open: () => Socket): Socket => {
      if (this.#sockets.length > 0) throw new Error('the server closed the connection');
      return this.#watch(open());
    };
    const secure = (upgrade: ConnectionOptions): Socket =>
      isSecure ? once(() => connectSecurely({ ...place, ...trust })) : this.#watch(connectSecurely(upgrade));
    const client = new Client({
      url: this.#url.href,
      createConnection: (() => once(() => connect(place))) as typeof connect,
      createSecureConnection: secure as typeof connectSecurely,
    });
    if (!isSecure) await client.startTLS(trust);
    return client;
  }

  #watch(socket: Socket): Socket {
    this.#sockets.push(socket);
    return socket.on('data', () => {
      if (socket.bytesRead > ANSWER_LIMITS.bytes) this.#giveUp(`sent more than ${ANSWER_LIMITS.bytes} bytes`);
    });
  }

  #giveUp(why: string): void {
    this.#limits.reject(new UpstreamFailure('unreachable', `${this.#url.host} ${why}`));
    this[Symbol.dispose]();
  }

  #limited<Result>(work: Promise<Result>): Promise<Result> {
    return Promise.race([this.#limits.promise, work]).catch((error: unknown) => {
      throw asFailure(error, 'unreachable');
    });
  }
}
