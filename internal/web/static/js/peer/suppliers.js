// Names and colours a viewing's suppliers. Orange always means the uplink. Each
// colour holds up on a light and on a dark background.

import { memberName } from "../format.js";

const kinds = {
  disk: { rank: 0, name: "Own disk", note: "cache", colours: ["#7d8ca3"] },
  proxy: { rank: 1, note: "proxy", colours: ["#7c6cf5", "#b07ce8", "#5a55c9"] },
  peer: { rank: 2, note: "peer", colours: ["#17b890", "#2f9be8", "#e667ab", "#8fb92b", "#25bfd6", "#d2b021", "#2c8a5b", "#4470d6", "#b5558f"] },
  origin: { rank: 3, name: "Origin", note: "uplink", colours: ["#f2762e"] },
};

// describe keeps the order of the list, which stretches and connections refer to.
export function describe(suppliers) {
  const seen = new Map();
  return suppliers.map((supplier, index) => {
    const kind = kinds[supplier.kind] ?? kinds.peer;
    const nth = seen.get(kind) ?? 0;
    seen.set(kind, nth + 1);
    const label = kind.name ?? memberName(supplier);
    return { ...supplier, index, label, rank: kind.rank, note: kind.note, colour: kind.colours[nth % kind.colours.length] };
  });
}
