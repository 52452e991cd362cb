import type { FastifyInstance } from 'fastify';
import { Catalog } from './core/directory/catalog.ts';
import { Directory } from './core/directory/directory.ts';
import { loadSigningKeys } from './core/keys/signing-keys.ts';
import type { Services } from './core/services.ts';
import { BrowserSessions } from './core/sessions/browser-sessions.ts';
import { Consents } from './core/sessions/consents.ts';
import { Grants } from './core/sessions/grants.ts';
import { IssuedJwts } from './core/sessions/issued-jwts.ts';
import { RefreshTokens } from './core/sessions/refresh-tokens.ts';
import { PasswordFactor } from './core/signin/password-factor.ts';
import { Passwords } from './core/signin/passwords.ts';
import { SignInPipeline } from './core/signin/pipeline.ts';
import { Throttle } from './core/signin/throttle.ts';
import { buildServer } from './http/server.ts';
import { Sweeper } from './platform/database/sweeper.ts';
import type { Logger } from './platform/logger.ts';
import type { Settings } from './platform/settings.ts';
import { openStorage } from './platform/storage.ts';

export interface App {
  services: Services;
  /** Built, but not yet listening. */
  server: FastifyInstance;
}

/** The composition root: builds every service once. Disposing of `cleanup` stops it all, in reverse order. */
export async function createApp(settings: Settings, log: Logger, cleanup: AsyncDisposableStack): Promise<App> {
  const { issuer } = settings;
  const { db, vault } = await openStorage(settings, log, cleanup);
  const keys = await loadSigningKeys(db, vault);
  const catalog = new Catalog(db);
  const passwords = new Passwords(Number(settings.environment.UV_THREADPOOL_SIZE) || 4);
  const grants = new Grants(db);

  const services: Services = {
    issuer,
    log,
    db,
    vault,
    keys,
    catalog,
    passwords,
    grants,
    directory: new Directory(db, vault, catalog),
    signIn: new SignInPipeline(db, new PasswordFactor(db, passwords, new Throttle(db, vault))),
    sessions: new BrowserSessions(db, vault),
    refreshTokens: new RefreshTokens(db, vault, grants),
    jwts: new IssuedJwts(db, issuer, keys),
    consents: new Consents(db),
  };

  cleanup.use(new Sweeper(db, log)).start();
  const server = await buildServer(services, settings);
  cleanup.defer(() => server.close());
  return { services, server };
}
