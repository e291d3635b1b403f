// Spend and throughput by day, as two rows of bars over one axis.

import { h } from "./page.js";

export function chart(byDate) {
  const days = Object.entries(byDate).map(([date, day]) => ({ date: new Date(`${date}T12:00`), ...day }));
  const isPriced = days.some((day) => day.spend.usd != null);
  const spend = isPriced
    ? series(days, "spend", "Spent", (day) => day.spend.usd ?? 0, (usd) => `$${usd.toFixed(2)}`)
    : series(days, "spend", "Agent runs", (day) => day.spend.runs, String);
  return [
    h("h2", `Last ${days.length} days`),
    series(days, "merged", "Merged", (day) => day.merged, String),
    spend,
    h("div.series", { "aria-hidden": true }, h("div"), h("div.axis", days.map((day) => h("span", String(day.date.getDate()))))),
  ];
}

function series(days, look, name, valueOf, words) {
  const values = days.map(valueOf);
  const most = Math.max(...values) || 1;
  const bar = (day, index) => {
    const label = `${day.date.toLocaleDateString(undefined, { month: "short", day: "numeric" })}: ${words(values[index])}`;
    const fill = values[index] > 0 && h("i", { style: `height: ${(100 * values[index]) / most}%` });
    return h("div", { role: "img", title: label, "aria-label": label }, fill);
  };
  return h(`div.series.${look}`,
    h("div", h("div.quiet", name), h("div.figure", words(values.reduce((sum, value) => sum + value))), h("div.quiet", `${words(values.at(-1))} today`)),
    h("div.bars", days.map(bar)));
}
