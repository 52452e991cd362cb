import { type DestinationStream, type Logger, pino } from 'pino';

export type { Logger };

export async function createLogger(level: string, destination?: DestinationStream): Promise<Logger> {
  const pretty = !destination && process.stdout.isTTY ? (await import('pino-pretty')).default : undefined;
  return pino(
    {
      level,
      // Libraries hang requests, rows and keys on their errors, so only these three fields are written.
      serializers: { err: (error: Error) => ({ type: error.name, message: error.message, stack: error.stack }) },
    },
    destination ??
      pretty?.({ ignore: 'pid,hostname', singleLine: true, sync: true }) ??
      pino.destination({ sync: true }),
  );
}
