// Markdown goes to stdout, and progress to stderr.

export function percentile(values, share) {
  return Float64Array.from(values).sort()[Math.ceil(share * values.length) - 1];
}

export function median(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const figure = (number) =>
  number.toLocaleString('en', { maximumFractionDigits: number >= 100 ? 0 : number >= 10 ? 1 : 2 });

export const rateOf = ({ rounds }) => median(rounds.map(({ rate }) => rate));

export function printTable(title, rows) {
  if (rows.length === 0) return;
  const names = Object.keys(rows[0]);
  const lines = [names, names.map(() => '---'), ...rows.map((row) => names.map((name) => row[name]))];
  console.log(`\n### ${title}\n\n${lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n')}`);
}

export function printRates(cells, { rounds, seconds, connections }) {
  const rows = cells.map((cell, index) => {
    const all = (name) => cell.rounds.flatMap((round) => round[name]);
    return {
      Flow: cells[index - 1]?.flow === cell.flow ? '' : cell.flow.title,
      Server: cell.server.name,
      'Per second': figure(rateOf(cell)),
      Range: `${figure(Math.min(...all('rate')))}–${figure(Math.max(...all('rate')))}`,
      'p50 ms': figure(percentile(all('latencies'), 0.5)),
      'p99 ms': figure(percentile(all('latencies'), 0.99)),
      'Server CPU ms each': figure(median(all('serverMs'))),
      'Resident MB': Math.round(Math.max(...all('megabytes'))),
      "Generator's share": `${Math.round(median(all('generatorShare')) * 100)}%`,
    };
  });
  printTable(`Rates: the median of ${rounds} × ${seconds} s, with ${connections} connections`, rows);
}

/** Rounded away from the target, so that a near miss never prints as the target itself. */
export function targetRow(what, ratio, { least, most }) {
  const shown = (least ? Math.floor(ratio * 100) : Math.ceil(ratio * 100)) / 100;
  return {
    Ratio: what,
    Measured: shown.toFixed(2),
    Target: least ? `≥ ${least}` : `≤ ${most}`,
    Verdict: (least ? ratio >= least : ratio <= most) ? 'met' : '**missed**',
  };
}
