// A command that says how many users there are, waits for its stdin to close, and says so again.
import { text } from 'node:stream/consumers';
import { inSession } from '../../dist/cli/session.js';

try {
  await inSession(
    async ({ db }) => {
      console.log(`before: ${await db.user.count()}`);
      await text(process.stdin);
      console.log(`after: ${await db.user.count()}`);
    },
    { creates: process.argv.includes('--creates') },
  );
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
