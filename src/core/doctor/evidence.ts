import type { Client } from '../../platform/database/client.ts';
import type { Database } from '../../platform/database/connect.ts';
import type { EncryptionKeys } from '../../platform/encryption-keys.ts';
import type { Settings } from '../../platform/settings.ts';
import type { Finding } from './finding.ts';
import type { Diagnosis, Reply } from './issuer-calls.ts';

/** What the checks look at. It is gathered once, and a part that could not be had is missing or an error. */
export interface Evidence {
  settings: Settings;
  database: { client: Client; encryptionKeys: EncryptionKeys } | Error;
  /** Only if the tables are this release's. */
  db: Database | undefined;
  discovery: Reply | Error;
  /** Only if the issuer answers and the data key is at hand. */
  diagnosis: Diagnosis | undefined;
}

/** Nothing, from a check that has nothing to say of this installation. */
export type Verdict = Finding | Finding[] | undefined;
export type Check = (evidence: Evidence) => Verdict | Promise<Verdict>;
