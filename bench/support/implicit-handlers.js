// One async/await service that never waits. Only the export that is read runs.
const { lookUp } = require('./look-up.js');

async function serve(request, response) {
  const user = await lookUp(request.headers.host);
  const page = await lookUp(request.url);
  response.end(JSON.stringify({ user, page }));
}

module.exports = {
  without: serve,

  get withImplicit() {
    require('stackful/implicit');
    return serve;
  },
};
