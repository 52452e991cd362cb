import { ROLE_ROUTES } from './resources/roles.ts';
import type { Route } from './route.ts';

/** Every route of the Management API, under the heading that its documentation has. */
export const ROUTES: Record<string, Route[]> = {
  Roles: ROLE_ROUTES,
};
