// Coverage is of the plugin, not of the example that some tests start.
export default () => 'lib/**/*.ts'
