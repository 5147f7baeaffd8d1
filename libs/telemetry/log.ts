import { pino, type Logger, type LevelWithSilent } from 'pino';

export type Log = Logger;

/** JSON lines on standard output. Log an error through `describeFault`: its own message may quote a private value. */
export function createLog(level: LevelWithSilent): Log {
  return pino({
    level,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (label) => ({ level: label }) },
  });
}
