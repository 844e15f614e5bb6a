/** Horizontal bars on a linear scale, as SVG. A bar ten times as long as any other is drawn broken off. */
export function barChart(title, bars) {
  const [left, longest, row] = [170, 400, 30];
  const [largest, second] = bars.map((bar) => bar.value).sort((a, b) => b - a);
  const scale = longest / (largest > 10 * second ? second * 1.6 : largest);
  const rows = bars.map(({ label, value, highlight }, index) => {
    const y = 46 + index * row;
    const width = Math.min(value * scale, longest);
    const gap = `<path d="M${left + longest - 40} ${y + 22}l10 -24" stroke="#fff" stroke-width="6"/>`;
    return [
      `<text x="${left - 10}" y="${y + 15}" text-anchor="end">${label}</text>`,
      `<rect x="${left}" y="${y}" width="${width.toFixed(1)}" height="20" fill="${highlight ? '#0969da' : '#afb8c1'}"/>`,
      value * scale > longest ? gap : '',
      `<text x="${(left + width + 6).toFixed(1)}" y="${y + 15}">${Math.round(value).toLocaleString('en')}</text>`,
    ].join('');
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="640" height="${56 + bars.length * row}" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="100%" height="100%" fill="#fff"/>
<text x="16" y="26" font-weight="bold">${title}</text>
${rows.join('\n')}
</svg>
`;
}
