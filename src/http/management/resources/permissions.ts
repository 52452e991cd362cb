import { z } from 'zod';
import { listingOf } from '../../../core/directory/listing.ts';
import {
  type DescribedPermission,
  permissionLabel,
  permissionReferences,
} from '../../../core/directory/permission-references.ts';
import { tolerate } from '../body.ts';
import { type PAGING, page, pageOf } from '../paging.ts';

// What the permissions of a role and those of a user have in common.

export const PERMISSIONS_BODY = {
  body: z.object({ permissions: permissionReferences }),
  tolerated: tolerate('permissions.resource_server_name permissions.description permissions.sources'),
};

export const permissionsPage = pageOf(
  'permissions',
  z.strictObject({
    resource_server_identifier: z.string(),
    resource_server_name: z.string(),
    permission_name: z.string(),
    description: z.string(),
    sources: z
      .array(
        z.strictObject({ source_id: z.string(), source_name: z.string(), source_type: z.enum(['DIRECT', 'ROLE']) }),
      )
      .optional(),
  }),
);

export function pageOfPermissions(permissions: DescribedPermission[], query: z.output<typeof PAGING>): Promise<object> {
  return page('permissions', listingOf(permissions, permissionLabel), query, ({ id: _id, ...shown }) => shown);
}
