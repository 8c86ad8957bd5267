/* global EventSource, addEventListener */
const events = new EventSource('/api/events')
events.addEventListener('message', ({ data }) => { document.getElementById('clock').value = new Date(data).toLocaleTimeString() })
addEventListener('pagehide', () => events.close())
