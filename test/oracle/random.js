/** Choices that depend on `seed` alone, from a linear congruential generator whose output is scrambled. */
module.exports = function random(seed) {
  let state = Math.imul(seed ^ (seed >>> 15), 0x2c1b3c6d);
  const below = (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) | 0;
    const mixed = Math.imul(state ^ (state >>> 16), 0x297a2d39);
    return Math.floor((((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32) * limit);
  };
  return {
    below,
    pick: (items) => items[below(items.length)],
    several: (least, most, make) => Array.from({ length: least + below(most - least + 1) }, make),
    /** A key of `weights`, each as likely as its value says. */
    weighted(weights) {
      let rest = below(Object.values(weights).reduce((sum, weight) => sum + weight));
      return Object.keys(weights).find((key) => {
        rest -= weights[key];
        return rest < 0;
      });
    },
  };
};
