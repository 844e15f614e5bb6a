/** A small async function, such as a cache in front of a resolver. */
exports.lookUp = async (key) => ({ key, path: await `/modules/${key}.js` });
