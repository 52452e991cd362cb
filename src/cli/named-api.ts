import type { Api } from '../core/directory/api-schema.ts';
import { findApi, getApi } from '../core/directory/apis.ts';
import type { Queries } from '../platform/database/connect.ts';

export const API_HELP = '\nAn <api> is an identifier. The word `management` stands for the Management API.';

export async function namedApi(queries: Queries, name: string): Promise<Api> {
  if (name !== 'management' || (await findApi(queries, name))) return getApi(queries, name);
  return getApi(queries, (await queries.api.findFirstOrThrow({ where: { is_system: true } })).id);
}
