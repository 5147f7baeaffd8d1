const shared = {
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['@swc/jest', { jsc: { parser: { syntax: 'typescript' }, target: 'es2023' } }] },
  testEnvironment: '<rootDir>/test/support/environment.js',
  modulePathIgnorePatterns: ['<rootDir>/.dibs'],
};

const onServers = (folder) => ({
  ...shared,
  displayName: folder,
  testMatch: [`<rootDir>/test/${folder}/**/*.test.ts`],
  globalSetup: '<rootDir>/test/support/global-setup.js',
  globalTeardown: '<rootDir>/test/support/global-teardown.js',
});

const unit = { ...shared, displayName: 'unit', testMatch: ['<rootDir>/test/unit/**/*.test.ts'] };

export default {
  // A test file waits for its servers' timers about half of the time. Keycloak leaves no core for a second one.
  maxWorkers: process.env.TEST_INTEGRATIONS ? 1 : 4,
  testTimeout: 120_000,
  projects: process.env.TEST_INTEGRATIONS ? [onServers('integrations')] : [unit, onServers('e2e')],
};
