/** On a folder that stands for `/`, with a systemctl that only takes notes. test/linux/ has the real one. */
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import sinon from 'sinon';
import { UserError } from '../../../../common/errors.js';
import { install, uninstall } from '../../../../daemon/host/install/install.js';
import { afterSleep, beforeSleep } from '../../../../daemon/host/install/sleep.js';
import { m8hub, MAIN } from '../../../support/cli.js';
import { scratch } from '../../../support/scratch.js';

const unitFolder = '/etc/systemd/system';
const UNITS = ['m8hub-attach@.service', 'm8hub-sleep.service', 'm8hub.service', 'm8hub.socket'];
const SERVICE = `${unitFolder}/m8hub.service`;
const CONFIG = '/etc/m8hub/m8hub.toml';
const NVM = '/home/me/.nvm/v20';

describe('m8hub systemd', () => {
  const file = scratch();
  let root, told, umask;

  const at = (path) => join(root, path);
  const read = (path) => fs.readFileSync(at(path), 'utf8');
  const modeOf = (path) => fs.statSync(at(path)).mode & 0o777;
  const settings = (path, name) => read(path).match(new RegExp(`(?<=^${name}=).*`, 'gm')) ?? [];
  const calls = () => read('calls').split('\n').slice(0, -1);
  const print = (line) => (told += `${line}\n`);

  function write(path, text = '', mode = 0o644) {
    fs.mkdirSync(dirname(at(path)), { recursive: true });
    fs.writeFileSync(at(path), text, { mode });
  }

  function system({ node = '/usr/bin/node', packageRoot = '/usr/lib/m8hub', libraries = [] } = {}) {
    write(node, '', 0o755);
    write(`${packageRoot}/dist/daemon/cli/main.js`);
    return { root, program: { node, packageRoot, libraries } };
  }

  const installing = (on = system()) => install({ unitFolder }, print, on);
  const uninstalling = () => uninstall({ unitFolder }, print, system());

  function refuses(message, on = system()) {
    expect(() => installing(on)).to.throw(UserError, message);
    expect([fs.existsSync(at('etc')), calls()], 'nothing is done').to.eql([false, []]);
  }

  beforeEach(() => {
    umask = process.umask(0o022);
    root = join(fs.realpathSync(fs.mkdtempSync(file('case-'))), 'root');
    told = '';
    fs.mkdirSync(at('run/systemd/system'), { recursive: true });
    write('calls');
    write('tools/systemctl', '#!/bin/sh\necho "$*" >>"$CALLS"\n', 0o755);
    sinon.stub(process, 'env').value({ PATH: at('tools'), CALLS: at('calls') });
    sinon.stub(process, 'getuid').returns(0);
  });

  afterEach(() => {
    sinon.restore();
    process.umask(umask);
  });

  describe('install', () => {
    it('writes the units and the sample, reloads systemd, and names the next command', () => {
      installing();
      expect(fs.readdirSync(at(unitFolder))).to.have.members([...UNITS, 'sleep.target.d']);
      expect(read(CONFIG)).to.include('[hubs.1-1]');
      expect(calls()).to.eql(['daemon-reload']);
      expect(told).to.include('sudo systemctl enable --now m8hub ').and.not.include('warning');
    });

    it('has each command run this Node and this package', () => {
      installing();
      const commands = UNITS.flatMap((name) => settings(`${unitFolder}/${name}`, 'Exec\\w+'));
      expect(commands).to.have.length(5);
      for (const command of commands) {
        expect(command).to.match(/^":\/usr\/bin\/node" "\/usr\/lib\/m8hub\/dist\/daemon\/cli\/main.js" \w/);
      }
      expect(settings(SERVICE, 'BindReadOnlyPaths')).to.eql([]);
    });

    it("keeps a path's spaces, percent signs and dollars from systemd", () => {
      installing(system({ node: '/opt/100% $& b/node' }));
      expect(settings(SERVICE, 'ExecStart')[0]).to.match(/^":\/opt\/100%% \$& b\/node" /);
    });

    it("lets the sandbox see nvm's Node and package, and no more of that home", () => {
      const nvm = system({ node: `${NVM}/bin/node`, packageRoot: `${NVM}/lib/m8hub` });
      fs.chmodSync(at('/home/me'), 0o700);
      installing(nvm);
      for (const unit of [SERVICE, `${unitFolder}/m8hub-attach@.service`]) {
        expect(settings(unit, 'BindReadOnlyPaths')).to.eql([`"${NVM}/bin/node"`, `"${NVM}/lib/m8hub"`]);
      }
    });

    it('warns of a package that a reboot may take away', () => {
      installing(system({ packageRoot: '/tmp/m8hub' }));
      expect(told).to.include('warning: the units need /tmp/m8hub');
    });

    it("leaves the configuration open to the service's user, whatever the umask", () => {
      const usual = system();
      process.umask(0o077);
      installing(usual);
      expect([dirname(CONFIG), CONFIG, SERVICE].map(modeOf)).to.eql([0o755, 0o644, 0o644]);
    });

    it('renews its own units when Node has moved', () => {
      installing();
      installing(system({ node: '/opt/node' }));
      expect(settings(SERVICE, 'ExecStart')[0]).to.include('/opt/node');
    });

    it('overwrites no configuration, edited unit or mask', () => {
      installing();
      const edited = `${read(SERVICE)}Nice=5\n`;
      write(SERVICE, edited);
      write(CONFIG, 'mine');
      fs.rmSync(at(`${unitFolder}/m8hub.socket`));
      fs.symlinkSync(at('nothing'), at(`${unitFolder}/m8hub.socket`));
      installing(system({ node: '/opt/node' }));
      expect([read(SERVICE), read(CONFIG)]).to.eql([edited, 'mine']);
      expect(fs.readlinkSync(at(`${unitFolder}/m8hub.socket`))).to.equal(at('nothing'));
      expect(told).to.include(`kept ${at(SERVICE)}, which was edited`);
    });

    it("stages a packager's files with their final paths, with neither root nor systemd", () => {
      process.getuid.returns(1000);
      const staged = system({ packageRoot: at('stage/usr/lib/m8hub') });
      install({ root: at('stage'), unitFolder: '/usr/lib/systemd/system' }, print, staged);
      expect(settings('stage/usr/lib/systemd/system/m8hub.service', 'ExecStart')[0]).to.include(' "/usr/lib/m8hub/');
      expect([fs.existsSync(at(`stage${CONFIG}`)), calls()]).to.eql([true, []]);
    });
  });

  describe('refuses', () => {
    it('without root', () => {
      process.getuid.returns(1000);
      refuses('run this with sudo');
      expect(uninstalling).to.throw(UserError, 'run this with sudo');
    });

    it('without systemd', () => {
      fs.rmdirSync(at('run/systemd/system'));
      refuses('systemd is not running here');
      expect(uninstalling).to.throw(UserError, 'systemd is not running here');
    });

    for (const [closed, message] of [
      ['/opt/node/node', /^\/opt\/node\/node: .*chmod o\+rx/],
      ['/opt/node', /^\/opt\/node: .*chmod o\+x/],
      [`${NVM}/m8hub`, /^\/home\/me\/.nvm\/v20\/m8hub: .*chmod -R o\+rX/],
      [`${NVM}/m8hub/dist/daemon/cli/main.js`, /^\/home\/me\/.nvm\/v20\/m8hub: .*chmod -R o\+rX/],
    ]) {
      it(`when ${closed} is closed to a dynamic user`, () => {
        const mixed = system({ node: '/opt/node/node', packageRoot: `${NVM}/m8hub` });
        fs.chmodSync(at(closed), 0o750);
        refuses(message, mixed);
      });
    }

    it('a Node whose libraries are in a home folder', () => {
      refuses('needs /home/me/lib/libuv.so', system({ libraries: ['/lib/libc.so.6', '/home/me/lib/libuv.so'] }));
    });

    it('a path that would add lines to a unit', () => {
      refuses('a unit cannot run a path', system({ packageRoot: '/opt/a\nUser=root' }));
    });

    it("with systemctl's own words, or the system's", () => {
      write('tools/systemctl', '#!/bin/sh\necho Access denied >&2; exit 1\n');
      expect(() => installing()).to.throw(UserError, 'systemctl daemon-reload failed: Access denied');
      expect(() => install({ root: at('calls'), unitFolder }, print, system())).to.throw(
        UserError,
        'm8hub.service: cannot be written: not a directory',
      );
    });
  });

  describe('uninstall', () => {
    it('stops and disables every unit, and removes all that install wrote', () => {
      installing();
      uninstalling();
      expect(calls().slice(1)).to.eql([
        'stop m8hub.service m8hub.socket m8hub-attach@*.service',
        'disable m8hub.service m8hub.socket m8hub-attach@.service',
        'daemon-reload',
      ]);
      expect(fs.readdirSync(at('etc'), { recursive: true })).to.eql(['systemd', 'systemd/system']);
    });

    it('keeps an edited configuration and an edited unit', () => {
      installing();
      for (const path of [CONFIG, SERVICE]) write(path, `${read(path)}# mine\n`);
      uninstalling();
      for (const path of [CONFIG, SERVICE]) expect(read(path)).to.match(/# mine\n$/);
      expect(fs.readdirSync(at(unitFolder))).to.eql(['m8hub.service']);
    });

    it('keeps firmware that lies beside the sample', () => {
      installing();
      write('/etc/m8hub/hub.hex');
      uninstalling();
      expect(fs.readdirSync(at('/etc/m8hub'))).to.eql(['hub.hex']);
    });

    it('says when there is nothing to do', () => {
      uninstalling();
      expect(told).to.equal(`there are no units of m8hub in ${unitFolder}\n`);
    });
  });

  describe('around a sleep', () => {
    function listing(rows) {
      write('tools/systemctl', `#!/bin/sh\n[ $1 = list-units ] && printf %s '${rows}' || echo "$*" >>"$CALLS"\n`);
      write('tools/sync', '#!/bin/sh\necho sync >>"$CALLS"\n', 0o755);
      process.env.RUNTIME_DIRECTORY = at('run');
    }

    it('is pulled in by sleep.target, with nothing enabled', () => {
      installing();
      expect(settings(`${unitFolder}/sleep.target.d/m8hub.conf`, 'Wants')).to.eql(['m8hub-sleep.service']);
    });

    it('writes the disks out, stops the attach units that run, and starts those again once', () => {
      const units = ['m8hub-attach@localhost.service', 'm8hub-attach@1-2@\\x5b::1\\x5d:3240.service'];
      listing(units.map((unit) => `${unit} loaded active running USB hub of m8hub\n`).join(''));
      beforeSleep();
      afterSleep();
      afterSleep();
      const plain = calls().map((line) => line.replace(/@1-2@.*/, '@1-2'));
      const names = 'm8hub-attach@localhost.service m8hub-attach@1-2';
      expect(plain).to.eql(['sync', `stop ${names}`, `start --no-block ${names}`]);
    });

    it('does nothing where none runs', () => {
      listing('');
      beforeSleep();
      afterSleep();
      expect(calls()).to.eql([]);
    });
  });

  it('finds its own Node and package, from the command line', async () => {
    expect(await m8hub('systemd', 'install', '--root', root)).to.include({ status: 0, stderr: '' });
    expect(settings(SERVICE, 'ExecStart')[0]).to.include(`":${process.execPath}" "${MAIN}" serve`);
  });
});
