// The heap is a sawtooth, with up to minutes between full collections. So troughs are compared with troughs and
// crests with crests, and no collection is forced, which would change the resident memory that is being watched.
import { residentMegabytes } from '../harness/processes.js';
import { figure, percentile } from '../harness/report.js';

const WARM_UP_SHARE = 0.3;
const MEASURES = [
  // A sample may hold up to a young generation of garbage, which the launcher sets at 8 MB.
  { title: 'Heap in use, lowest', of: 'heap', summary: (values) => Math.min(...values), allowed: () => 8 },
  // V8 moves its threshold for a collection, and a password hash holds 19 MiB for a moment.
  {
    title: 'Resident, 95th percentile',
    of: 'resident',
    summary: (values) => percentile(values, 0.95),
    allowed: (first) => first * 0.15,
  },
];

export async function sampleMemory(server) {
  const metrics = await server.metrics();
  return {
    resident: residentMegabytes(server.pid),
    heap: metrics.get('nodejs_heap_size_used_bytes') / 1e6,
    collections: metrics.get('nodejs_gc_duration_seconds_count{kind="major"}') ?? 0,
  };
}

/** Compares the two halves of the samples after the warm-up. Each needs a full collection, or it has no trough. */
export function judgeMemory(samples) {
  const warm = samples.slice(Math.floor(samples.length * WARM_UP_SHARE));
  const halves = [warm.slice(0, warm.length >> 1), warm.slice(warm.length >> 1)];
  const canTell = halves.every((half) => half.at(-1).collections > half[0].collections);
  return MEASURES.map(({ title, of, summary, allowed }) => {
    const [first, last] = halves.map((half) => summary(half.map((sample) => sample[of])));
    const verdict = canTell ? (last - first <= allowed(first) ? 'flat' : '**grows**') : '**too short to tell**';
    const row = {
      MB: title,
      'First half': figure(first),
      'Second half': figure(last),
      'Growth allowed': figure(allowed(first)),
      Verdict: verdict,
    };
    return { isFlat: verdict === 'flat', row };
  });
}
