import { Body, Controller, Get, Headers, HttpCode, Param, Post } from '@nestjs/common';
import { HttpException, NotFoundException, ServiceUnavailableException } from '@nestjs/common';
import { IsString } from 'class-validator';
import { DibsError } from 'dibs/client';
import { DibsClient, IsAvailable, IsValidKey } from 'dibs/nestjs';
import { findUser, type User } from '../login/users.ts';

/** Feedback while the form is being filled in. */
class SignUpDraft {
  @IsAvailable('username')
  username!: string;

  @IsValidKey('email')
  email!: string;
}

/** The write does not ask first: the answer could be stale, and a repeat would find its own username taken. */
class SignUp {
  @IsString()
  username!: string;

  @IsString()
  email!: string;
}

@Controller('members')
export class MembersController {
  constructor(private readonly dibs: DibsClient) {}

  @Post('check')
  @HttpCode(200)
  check(@Body() draft: SignUpDraft): SignUpDraft {
    return draft;
  }

  @Post()
  async signUp(@Body() { username, email }: SignUp, @Headers('Idempotency-Key') formKey?: string) {
    // The prefix keeps a visitor's keys apart from those that the application uses elsewhere.
    const idempotencyKey = formKey ? `members sign-up ${formKey}` : undefined;
    const result = await this.dibs.accounts
      .create({ keys: { username, email } }, { idempotencyKey })
      .catch((error: unknown) => {
        if (!(error instanceof DibsError)) throw error;
        throw new ServiceUnavailableException('Send the form again, with the same Idempotency-Key.');
      });
    if (!result.ok) throw new HttpException({ code: result.code, errors: result.errors }, result.status);
    return { id: result.value.id };
  }

  @Get(':id')
  async read(@Param('id') id: string): Promise<User> {
    const member = await findUser(id);
    if (!member) throw new NotFoundException();
    return member;
  }
}
