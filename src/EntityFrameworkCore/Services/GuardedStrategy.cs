using System.Runtime.ExceptionServices;
using AsyncDb.EntityFrameworkCore.Connections;
using Microsoft.EntityFrameworkCore;
using Microsoft.EntityFrameworkCore.Storage;

namespace AsyncDb.EntityFrameworkCore.Services;

/// <summary>
/// Keeps the app's execution strategy from repeating work whose outcome is unknown, unless the app's own check has found that it
/// did not succeed. The strategy sees such a try end without an error, and the error is thrown once the strategy has returned.
/// </summary>
internal sealed class GuardedStrategy(IExecutionStrategy strategy) : IExecutionStrategy
{
    public bool RetriesOnFailure => strategy.RetriesOnFailure;

    public static IExecutionStrategy Around(IExecutionStrategy strategy) =>
        strategy is NonRetryingExecutionStrategy or GuardedStrategy ? strategy : new GuardedStrategy(strategy);

    public TResult Execute<TState, TResult>(
        TState state, Func<DbContext, TState, TResult> operation, Func<DbContext, TState, ExecutionResult<TResult>>? verifySucceeded)
    {
        var doubt = new Doubt(isVerified: verifySucceeded is not null);
        var result = strategy.Execute(state, Try, verifySucceeded is null ? null : (context, given) => doubt.Settle(verifySucceeded(context, given)));
        doubt.Error?.Throw();
        return result;

        TResult Try(DbContext context, TState given)
        {
            try
            {
                return doubt.Error is null ? operation(context, given) : default!;
            }
            catch (Exception error) when (doubt.Hides(error))
            {
                return default!;
            }
        }
    }

    public async Task<TResult> ExecuteAsync<TState, TResult>(
        TState state,
        Func<DbContext, TState, CancellationToken, Task<TResult>> operation,
        Func<DbContext, TState, CancellationToken, Task<ExecutionResult<TResult>>>? verifySucceeded,
        CancellationToken cancellationToken = default)
    {
        var doubt = new Doubt(isVerified: verifySucceeded is not null);
        var result = await strategy.ExecuteAsync(state, TryAsync, verifySucceeded is null ? null : VerifyAsync, cancellationToken).ConfigureAwait(false);
        doubt.Error?.Throw();
        return result;

        async Task<TResult> TryAsync(DbContext context, TState given, CancellationToken token)
        {
            try
            {
                return doubt.Error is null ? await operation(context, given, token).ConfigureAwait(false) : default!;
            }
            catch (Exception error) when (doubt.Hides(error))
            {
                return default!;
            }
        }

        async Task<ExecutionResult<TResult>> VerifyAsync(DbContext context, TState given, CancellationToken token) =>
            doubt.Settle(await verifySucceeded(context, given, token).ConfigureAwait(false));
    }

    public sealed class Factory(ExecutionStrategyDependencies dependencies) : RelationalExecutionStrategyFactory(dependencies)
    {
        public override IExecutionStrategy Create() => Around(base.Create());
    }

    private sealed class Doubt(bool isVerified)
    {
        public ExceptionDispatchInfo? Error { get; private set; }

        /// <summary>Notes an error whose outcome is unknown. The strategy has to see it only in order to run the app's check.</summary>
        public bool Hides(Exception error)
        {
            Error = SqliteErrors.CauseOf(error) is { Outcome: Outcome.Unknown } ? ExceptionDispatchInfo.Capture(error) : null;
            return Error is not null && !isVerified;
        }

        public T Settle<T>(T verdict)
        {
            Error = null;
            return verdict;
        }
    }
}
