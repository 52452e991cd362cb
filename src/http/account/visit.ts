import type { FastifyReply } from 'fastify';
import type { EnrolVisit } from '../enrolment-screens.ts';

/** What the overview says after each change. */
export const DONE = {
  profile: 'Your profile has been saved.',
  mailed: 'If that address can be used, we’ve sent it a link to confirm it.',
  added: 'The second factor has been added.',
  removed: 'The second factor has been removed.',
  linked: 'The account has been linked.',
  session: 'That device has been signed out.',
  app: 'The app no longer has access.',
};

/** One request to /account by a user who is signed in. The flow's id is that of the browser session. */
export interface AccountVisit extends EnrolVisit {
  cookie: string;
  url(screen: string, id?: string): string;
  /** Goes back to the overview. */
  done(what: keyof typeof DONE): FastifyReply;
}
