import { gridPage } from './grid.ts';
import { newRolePage, rolesPage } from './list.ts';
import { rolePage } from './role.ts';

export const ROLE_PAGES = [rolesPage, gridPage, newRolePage, rolePage];
