import { createTypeScriptImportResolver } from 'eslint-import-resolver-typescript'
import importX from 'eslint-plugin-import-x'
import neostandard from 'neostandard'
import tseslint from 'typescript-eslint'

const source = ['lib/**/*.{ts,mts}', 'example/**/*.ts', 'scripts/**/*.ts']

/** The layers of lib/execution, from the top. None may import one above it. */
const LAYERS = ['fastify', 'lifecycle.ts', 'steps', 'routed.ts', 'exchange.ts', 'state', 'chain', 'reply'].map(name => `lib/execution/${name}`)
const layerZones = LAYERS.slice(1).flatMap((target, index) => LAYERS.slice(0, index + 1).map(from => ({ target, from })))

/** The stock interceptors are written on the public API. CONTRIBUTING.md explains what the last four files give them besides. */
const stockZone = { target: 'lib/stock', from: 'lib', except: ['stock', 'types.ts', 'refuse.ts', 'short-circuit.ts', 'mapping-fields.ts', 'request-start.ts', 'model-and-view.ts', 'serialize.ts'] }

/** A line of code with a string of several words. */
const MESSAGE = /^(?!\s*[/*]).*['"`].*?([A-Za-z,.:;%]+ ){4}/

export default tseslint.config(
  ...neostandard({ ts: true, filesTs: ['**/*.{mts,cts}'], ignores: ['**/dist', '.tap', '.snippets', '**/node_modules', '**/.mongodb', '**/.mysql'] }),
  ...tseslint.configs.strictTypeChecked.map(config => ({ ...config, files: source })),
  // Without type information, which would need the benchmark's own packages installed.
  ...tseslint.configs.strict.map(config => ({ ...config, files: ['bench/**/*.ts'] })),
  {
    files: ['lib/**/*.{ts,mts}'],
    plugins: { imports: importX },
    settings: {
      'import-x/extensions': ['.ts', '.mts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts', '.mts'] },
      'import-x/resolver-next': [createTypeScriptImportResolver()]
    },
    rules: {
      // A message stays on one line, so that it can be searched for.
      '@stylistic/max-len': ['error', { code: 120, ignorePattern: MESSAGE.source }],
      'imports/no-cycle': ['error', { ignoreExternal: true }],
      'imports/no-restricted-paths': ['error', { basePath: import.meta.dirname, zones: [...layerZones, stockZone] }]
    }
  },
  { files: ['test/**/*.{ts,mts,cts,js,mjs,cjs}'], rules: { '@stylistic/max-len': ['error', { code: 160 }] } },
  {
    files: ['lib/{execution,stock}/**/*.ts'],
    rules: {
      'no-restricted-syntax': ['error', {
        selector: ":matches(AssignmentExpression[left.type='MemberExpression'], PropertyDefinition) > :function",
        message: "V8 puts a function that is written straight into a property in the old generation, where it keeps its whole request alive. Name it with 'const' first."
      }]
    }
  },
  {
    files: source,
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      // `return step()` ends a branch of a callback-style function.
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreVoidReturningFunctions: true }],
      // `reply` is a thenable, and its setters return it.
      '@typescript-eslint/no-floating-promises': ['error', { checkThenables: false }],
      '@typescript-eslint/no-namespace': ['error', { allowDeclarations: true }],
      // Fastify tells async hooks, plugins and handlers from the others by their promise.
      '@typescript-eslint/require-await': 'off',
      // What users throw is passed on as it is, an Error or not.
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
      // `||` is meant where empty strings and other falsy values count as absent.
      '@typescript-eslint/prefer-nullish-coalescing': 'off'
    }
  }
)
