import { Controller, Get, Param, Res } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';
import type { Response } from 'express';
import { WebPage } from '../http/web-page.ts';

/** Serves files and nothing else. The page gets all that it shows from /v1, with the key that its user enters. */
@Controller('console')
@ApiExcludeController()
export class ConsoleController {
  private readonly webPage = new WebPage(new URL('page/index.html', import.meta.url));

  @Get()
  page(@Res() response: Response): void {
    this.webPage.send(response);
  }

  @Get(':file')
  asset(@Param('file') file: string, @Res() response: Response): void {
    this.webPage.sendAsset(response, file);
  }
}
