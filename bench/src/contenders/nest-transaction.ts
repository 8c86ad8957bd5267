import 'reflect-metadata'
import { ClsPluginTransactional, Transactional, TransactionHost } from '@nestjs-cls/transactional'
import { TransactionalAdapterDrizzleOrm } from '@nestjs-cls/transactional-adapter-drizzle-orm'
import { Controller, HttpCode, Inject, Module, Post } from '@nestjs/common'
import type { FastifyInstance } from 'fastify'
import { ClsModule } from 'nestjs-cls'
import { newDrizzle, placeOrder, type Statements } from '../jobs.js'
import { nestApp } from './nest.js'

@Module({ providers: [{ provide: 'db', useFactory: newDrizzle }], exports: ['db'] })
class Database {} // eslint-disable-line @typescript-eslint/no-extraneous-class

@Controller('api')
class Orders {
  readonly #host: { tx: Statements }

  constructor (@Inject(TransactionHost) host: { tx: Statements }) {
    this.#host = host
  }

  @Post('orders')
  @HttpCode(200)
  @Transactional()
  async place (): Promise<object> { return placeOrder(() => this.#host.tx) }
}

const adapter = new TransactionalAdapterDrizzleOrm({ drizzleInstanceToken: 'db' })

@Module({ imports: [ClsModule.forRoot({ plugins: [new ClsPluginTransactional({ imports: [Database], adapter })] })], controllers: [Orders] })
class App {} // eslint-disable-line @typescript-eslint/no-extraneous-class

export async function write (): Promise<FastifyInstance> {
  return (await (await nestApp(App)).init()).getHttpAdapter().getInstance()
}
