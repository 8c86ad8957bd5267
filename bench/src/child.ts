import type { ChildProcess } from 'node:child_process'

export function nextMessage<Message> (child: ChildProcess): Promise<Message> {
  return new Promise((resolve, reject) => {
    const onClose = (code: unknown): void => { reject(new Error(`${child.spawnargs.join(' ')} ended with ${String(code)}`)) }
    child.once('close', onClose).once('message', message => {
      child.off('close', onClose)
      resolve(message as Message)
    })
  })
}
