// The example's tests load the plugin through other compilers, whose positions would garble the report.
export default test => test.includes('example') ? null : 'lib/**/*.ts'
