// A browser's way to a provider and back. The callback gets no cookie that could say whose browser it is, so it only
// parks the reply. That is read on the page that began the trip, which has one.
import { Overloaded } from '../../platform/errors.ts';
import { randomSecret } from '../../platform/random.ts';
import { addSeconds, HOUR, MINUTE } from '../../platform/time.ts';
import { STRATEGIES } from '../directory/strategies.ts';
import type { Upstream } from '../directory/upstream-schema.ts';
import type { Services } from '../services.ts';
import { Artifacts } from '../sessions/artifacts.ts';
import { asFailure, UpstreamFailure } from './failure.ts';
import type { Received } from './profile.ts';
import { type Checks, callbackPath, type Wishes } from './protocol.ts';

const LIFETIME = 20 * MINUTE;

export interface Departure extends Wishes {
  /** What only this browser can show: its login or its session, and the purpose. */
  owner: string;
  /** Gets a `reply` parameter added. */
  returnTo: string;
  /** Seconds. A login at the provider that is older is refused. */
  maxAge?: number;
}

interface Trip extends Checks, Pick<Departure, 'owner' | 'returnTo'> {
  connectionId: string;
  callback: string;
  /** Whether the provider is one that any operator can have chosen. */
  isAnybodys: boolean;
}

const trips = ({ db, vault }: Services): Artifacts<Trip> => new Artifacts(db, vault, 'upstream trip');
const replies = ({ db, vault }: Services): Artifacts<Trip & { reply: Record<string, string> }> =>
  new Artifacts(db, vault, 'upstream reply');

const asRefusal = (error: unknown): never => {
  throw error instanceof Overloaded ? error : asFailure(error, 'refused');
};

/** Where to send the browser. */
export async function startTrip(services: Services, upstream: Upstream, departure: Departure): Promise<string> {
  const checks = {
    state: randomSecret(),
    nonce: randomSecret(),
    verifier: randomSecret(),
    ...(departure.maxAge !== undefined && { notBefore: Date.now() - departure.maxAge * 1000 }),
  };
  const url = await services.providers
    .of(upstream)
    .then((provider) => provider.requestUrl(checks, departure))
    .catch(asRefusal);
  const { owner, returnTo } = departure;
  const trip = {
    ...checks,
    owner,
    returnTo,
    connectionId: upstream.id,
    callback: callbackPath(upstream),
    isAnybodys: Boolean(STRATEGIES[upstream.strategy].hasOwnSubjects),
  };
  await trips(services).save(checks.state, trip, addSeconds(LIFETIME));
  return url;
}

/**
 * A dishonest provider can send its user on to an honest one, and so have Keystead hand it the honest one's code
 * (RFC 9700 section 4.4). That code has then been here before, under another connection.
 */
async function wasSentElsewhere({ db, vault }: Services, trip: Trip, code: string | undefined): Promise<boolean> {
  if (!code) return false;
  const seen = new Artifacts<{ connectionId: string }>(db, vault, 'upstream code');
  // A provider may take several spellings of one code.
  const key = code.toLowerCase().replace(/[^a-z\d]/g, '');
  const earlier = await seen.find(key);
  if (!earlier && trip.isAnybodys) await seen.save(key, { connectionId: trip.connectionId }, addSeconds(HOUR));
  return earlier !== undefined && earlier.state.connectionId !== trip.connectionId;
}

/**
 * Spends the `state`, and says where the browser goes next. The secret in that address reaches only the browser that
 * brought the reply, so whoever has passed their own trip's link to somebody else cannot collect the result.
 */
export async function parkReply(
  services: Services,
  path: string,
  reply: Record<string, string>,
): Promise<string | undefined> {
  const trip = await trips(services).take(reply.RelayState ?? reply.state ?? '');
  // RFC 9700 section 4.4.2.2
  if (trip?.callback !== path || (await wasSentElsewhere(services, trip, reply.code))) return undefined;
  const secret = randomSecret();
  await replies(services).save(secret, { ...trip, reply }, addSeconds(2 * MINUTE));
  const next = new URL(trip.returnTo);
  next.searchParams.set('reply', secret);
  return next.href;
}

export async function finishTrip(
  services: Services,
  upstream: Upstream,
  owner: string,
  secret: string,
): Promise<Received> {
  const parked = await replies(services).take(
    secret,
    (trip) => trip.owner === owner && trip.connectionId === upstream.id,
  );
  if (!parked) throw new UpstreamFailure('refused', 'the reply has been used, has expired or is for another login');
  return services.providers
    .of(upstream)
    .then((provider) => provider.read(parked.reply, parked))
    .catch(asRefusal);
}
