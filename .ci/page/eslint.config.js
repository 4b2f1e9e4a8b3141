import js from '@eslint/js';
import globals from 'globals';

// Patterns are relative to the top of the repository, from which run.sh calls ESLint.
export default [
  js.configs.recommended,
  {
    rules: {
      eqeqeq: 'error',
      'no-var': 'error',
      'prefer-const': 'error',
      'no-eval': 'error',
      'no-restricted-properties': ['error', ...['innerHTML', 'outerHTML', 'insertAdjacentHTML'].map((property) => ({
        property, message: 'Labels and errors must stay text: build elements with h().',
      }))],
    },
  },
  { files: ['tsink/server/internal/web/static/**'], languageOptions: { globals: globals.browser } },
  // A test also holds functions that run in the browser.
  { files: ['tsink/server/internal/web/test/**'], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
];
