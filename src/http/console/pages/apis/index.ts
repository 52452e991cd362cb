import { apisPage, newApiPage } from './list.ts';
import { permissionsPage } from './permissions.ts';
import { apiPage } from './settings.ts';
import { machinesPage, testPage } from './test.ts';

export const API_PAGES = [apisPage, newApiPage, apiPage, permissionsPage, machinesPage, testPage];
