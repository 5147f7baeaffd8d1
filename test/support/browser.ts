import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliDecompressSync } from 'node:zlib';
import { chromium } from 'playwright-core';
import { findOnPath, isProgram } from '../../infra/embedded/programs.ts';
import { cachedTool } from './cache.js';
import { ROOT } from './process.ts';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];
const ON_MACOS = '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome';
const PACKAGE = join(ROOT, 'node_modules/@sparticuz/chromium');

const FONTS = `<fontconfig>
  <dir prefix="relative">fonts</dir>
  <dir>/usr/share/fonts</dir>
  <cachedir prefix="xdg">fontconfig</cachedir>
</fontconfig>`;

/** The Chromium at CHROMIUM_PATH, an installed one, or else the one from npm. It can reach loopback and nothing else. */
export async function launchBrowser() {
  const executablePath =
    process.env.CHROMIUM_PATH || [...NAMES.flatMap(findOnPath), ON_MACOS].find(isProgram);
  return chromium.launch({
    ...(executablePath ? { executablePath } : unpackChromium()),
    args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost'],
  });
}

/** The package's own code unpacks its libraries only on AWS Lambda, and finds its fonts only in /tmp. */
function unpackChromium() {
  if (process.platform !== 'linux' || process.arch !== 'x64') {
    throw new Error('The Chromium from npm is for Linux on x64. Put another on PATH, or set CHROMIUM_PATH.');
  }
  const { version } = JSON.parse(readFileSync(join(PACKAGE, 'package.json'), 'utf8'));
  const read = (name) => brotliDecompressSync(readFileSync(join(PACKAGE, 'bin', `${name}.br`)));
  const folder = cachedTool(`chromium-${version}`, (draft) => {
    writeFileSync(join(draft, 'chromium'), read('chromium'), { mode: 0o755 });
    for (const name of ['al2023', 'fonts', 'swiftshader']) {
      execFileSync('tar', ['-xf', '-', '-C', draft], { input: read(`${name}.tar`) });
    }
    writeFileSync(join(draft, 'fonts.conf'), FONTS);
  });
  return {
    executablePath: join(folder, 'chromium'),
    env: { ...process.env, LD_LIBRARY_PATH: join(folder, 'lib'), FONTCONFIG_PATH: folder },
  };
}
