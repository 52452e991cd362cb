import type { PasswordAttempt } from '../core/signin/password-factor.ts';
import type { Field } from './pages.ts';
import { type PageVisit, posted } from './screens.ts';

export const WRONG_DIRECTORY_PASSWORD = 'Wrong username or password.';

/** What an LDAP connection asks for. */
export function directoryFields(username?: string): Field[] {
  return [
    { name: 'username', label: 'Username', kind: 'username', value: username },
    { name: 'password', label: 'Password', kind: 'current-password' },
  ];
}

export function typedCredentials(visit: PageVisit): Pick<PasswordAttempt, 'email' | 'password'> {
  return { email: posted(visit, 'username'), password: posted(visit, 'password') };
}
