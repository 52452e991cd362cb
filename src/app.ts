import type { FastifyInstance } from 'fastify';
import { Catalog } from './core/directory/catalog.ts';
import { Directory } from './core/directory/directory.ts';
import { loadSigningKeys } from './core/keys/signing-keys.ts';
import type { Services } from './core/services.ts';
import { BrowserSessions } from './core/sessions/browser-sessions.ts';
import { Consents } from './core/sessions/consents.ts';
import { Grants } from './core/sessions/grants.ts';
import { IssuedJwts } from './core/sessions/issued-jwts.ts';
import { LogoutNotices } from './core/sessions/logout-notices.ts';
import { RefreshTokens } from './core/sessions/refresh-tokens.ts';
import { PasswordFactor } from './core/signin/password-factor.ts';
import { Passwords } from './core/signin/passwords.ts';
import { SignInPipeline } from './core/signin/pipeline.ts';
import { Throttle } from './core/signin/throttle.ts';
import { buildServer } from './http/server.ts';
import { sweep } from './platform/database/sweeper.ts';
import type { Logger } from './platform/logger.ts';
import { Outbound } from './platform/outbound.ts';
import { repeat } from './platform/repeat.ts';
import type { Settings } from './platform/settings.ts';
import { openStorage } from './platform/storage.ts';
import { readTlsFiles } from './platform/tls.ts';

export interface App {
  services: Services;
  /** Built, but not yet listening. */
  server: FastifyInstance;
}

/** The composition root: builds every service once. Disposing of `cleanup` stops it all, in reverse order. */
export async function createApp(settings: Settings, log: Logger, cleanup: AsyncDisposableStack): Promise<App> {
  const { issuer } = settings;
  const tls = await readTlsFiles(settings);
  const { db, vault } = await openStorage(settings, log, cleanup);
  const keys = await loadSigningKeys(db, vault);
  const catalog = new Catalog(db);
  const passwords = new Passwords(Number(settings.environment.UV_THREADPOOL_SIZE) || 4);
  const grants = new Grants(db);
  const outbound = new Outbound(settings.OUTBOUND_ALLOW);
  const logoutNotices = new LogoutNotices({ db, vault, issuer, catalog, keys, outbound, log });

  const services: Services = {
    issuer,
    log,
    db,
    vault,
    keys,
    catalog,
    passwords,
    grants,
    logoutNotices,
    directory: new Directory(db, vault, catalog),
    signIn: new SignInPipeline(db, new PasswordFactor(db, passwords, new Throttle(db, vault))),
    sessions: new BrowserSessions(db, vault, logoutNotices),
    refreshTokens: new RefreshTokens(db, vault, grants),
    jwts: new IssuedJwts(db, issuer, vault, catalog, keys),
    consents: new Consents(db),
  };

  cleanup.use(repeat('sweep expired rows', 60_000, log, (stop) => sweep(db, stop)));
  cleanup.use(repeat('send logout notices', 2000, log, (stop) => logoutNotices.deliver({ stop })));
  const server = await buildServer(services, { trustedProxies: settings.TRUST_PROXY, tls });
  cleanup.defer(() => server.close());
  return { services, server };
}
