// The adapter that a team would write first: one table, one statement for each call, and no cache.

function payloadOf(row) {
  if (!row || (row.expiresAt && row.expiresAt <= new Date())) return undefined;
  return row.consumedAt ? { ...row.payload, consumed: true } : row.payload;
}

export const prismaAdapter = (db) => (type) => {
  if (type === 'Client') return { find: async (id) => (await db.client.findUnique({ where: { id } }))?.metadata };

  const byId = (id) => ({ type_id: { type, id } });
  const select = { id: true };
  return {
    async upsert(id, payload, expiresIn) {
      const expiresAt = expiresIn ? new Date(Date.now() + expiresIn * 1000) : null;
      const update = { payload, grantId: payload.grantId, uid: payload.uid, expiresAt };
      await db.artifact.upsert({ where: byId(id), create: { type, id, ...update }, update, select });
    },
    find: async (id) => payloadOf(await db.artifact.findUnique({ where: byId(id) })),
    findByUid: async (uid) => payloadOf(await db.artifact.findFirst({ where: { type, uid } })),
    consume: (id) => db.artifact.update({ where: byId(id), data: { consumedAt: new Date() }, select }),
    destroy: (id) => db.artifact.deleteMany({ where: { type, id } }),
    revokeByGrantId: (grantId) => db.artifact.deleteMany({ where: { type, grantId } }),
  };
};
