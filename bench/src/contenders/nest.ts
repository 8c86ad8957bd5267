import 'reflect-metadata'
import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager'
import { type CallHandler, Controller, type ExecutionContext, Get, Module, type NestInterceptor, Param, type Type, UseInterceptors } from '@nestjs/common'
import { NestFactory } from '@nestjs/core'
import { FastifyAdapter, type NestFastifyApplication } from '@nestjs/platform-fastify'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import picomatch from 'picomatch'
import { finalize, type Observable, tap } from 'rxjs'
import { redisUrl } from '../databases.js'
import { CACHE_TTL, type Case, catalog, countRequests, counts, EXCLUDE, INCLUDE, isRedisCase, respond, STEPS, withEmptyPlugins } from '../work.js'

export function nestApp (module: Type): Promise<NestFastifyApplication> {
  const adapter = new FastifyAdapter()
  withEmptyPlugins(adapter.getInstance())
  return NestFactory.create<NestFastifyApplication>(module, adapter, { logger: false })
}

class Step implements NestInterceptor {
  readonly #matches = picomatch(INCLUDE, { ignore: EXCLUDE })

  intercept (context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const { url } = context.switchToHttp().getRequest<FastifyRequest>()
    const query = url.indexOf('?')
    if (!this.#matches(query === -1 ? url : url.slice(0, query))) return next.handle()
    const serial = ++counts.pre
    return next.handle().pipe(tap(() => { if (serial > 0) counts.post++ }), finalize(() => { if (serial > 0) counts.after++ }))
  }
}

@Controller('api')
class Api {
  @Get('status')
  status (): object { return respond('status') }

  @Get('users/:id')
  user (@Param('id') id: string): object { return respond(id) }
}

@Module({ controllers: [Api] })
class App {} // eslint-disable-line @typescript-eslint/no-extraneous-class

export async function interceptors (): Promise<FastifyInstance> {
  const app = await nestApp(App)
  await app.useGlobalInterceptors(...Array.from({ length: STEPS }, () => new Step())).init()
  return app.getHttpAdapter().getInstance()
}

@Controller('api')
@UseInterceptors(CacheInterceptor)
class Catalog {
  @Get('catalog')
  list (): object[] { return catalog() }
}

export async function cached (kind: Case): Promise<FastifyInstance> {
  const stores = isRedisCase(kind) ? { stores: [(await import('@keyv/redis')).createKeyv(redisUrl())] } : {}
  @Module({ imports: [CacheModule.register({ ttl: CACHE_TTL, ...stores })], controllers: [Catalog] })
  class CachingApp {} // eslint-disable-line @typescript-eslint/no-extraneous-class

  const app = await nestApp(CachingApp)
  return countRequests((await app.init()).getHttpAdapter().getInstance())
}
