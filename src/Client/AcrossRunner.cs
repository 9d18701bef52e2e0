using System.Runtime.CompilerServices;

namespace AsyncDb;

/// <summary>Runs the app's code inside one scope on each of several databases.</summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Reliability", "CA2007", Justification = "The body runs on the caller's context.")]
internal static class AcrossRunner
{
    public static async Task RunAsync(IDbExecutor[] databases, Func<IReadOnlyList<DbScope>, Task> body, CancellationToken token)
    {
        var scopes = new DbScope[databases.Length];
        try
        {
            // In one order for all callers, so that two who list the databases differently do not wait for each other.
            foreach (var index in Enumerable.Range(0, databases.Length).OrderBy(index => RuntimeHelpers.GetHashCode(databases[index])))
            {
                scopes[index] = await databases[index].BeginScopeAsync(token, string.Empty, 0);
            }

            await body(scopes.AsReadOnly());

            // A transaction that has failed or lost its connection shows now, while all can still be rolled back.
            await Task.WhenAll(scopes.Select(scope => scope.Transaction.IsOpen ? scope.ExecAsync("select 1", default, token, string.Empty, 0) : Task.CompletedTask));
            token.ThrowIfCancellationRequested();
            await CommitAsync(scopes);
        }
        finally
        {
            await Task.WhenAll(scopes.Where(scope => scope is not null).Select(scope => scope.DisposeAsync().AsTask()));
        }
    }

    private static async Task CommitAsync(DbScope[] scopes)
    {
        if (Array.FindIndex(scopes, scope => !scope.Transaction.IsOpen) is >= 0 and var ended)
        {
            var message = $"The body ended the scope of database {ended} itself, so the scopes that were still open were rolled back.";
            throw Report(scopes[ended].Transaction.Error(ErrorKind.Usage, Outcome.Failed, message), scopes, failed: -1);
        }

        for (var index = 0; index < scopes.Length; index++)
        {
            try
            {
                // Not to be cancelled: stopping between two commits is the worst end there is.
                await scopes[index].CommitAsync(CancellationToken.None);
            }
            catch (AsyncDbException error)
            {
                throw Report(error, scopes, index);
            }
        }
    }

    private static AsyncDbException Report(AsyncDbException error, DbScope[] scopes, int failed)
    {
        int[] committed = [.. Enumerable.Range(0, scopes.Length).Where(index => index != failed && scopes[index].Transaction.MayHaveCommitted)];
        var what = failed < 0 ? string.Empty : error.Outcome == Outcome.Unknown
            ? $"Whether database {failed} committed is unknown; those after it were rolled back. "
            : $"Database {failed} did not commit, and was rolled back with those after it. ";
        var info = error.Info with
        {
            Outcome = committed.Length > 0 ? Outcome.Unknown : error.Outcome,
            Message = $"Of {scopes.Length} databases, counted from 0, these committed: {(committed.Length > 0 ? string.Join(", ", committed) : "none")}. {what}{error.Info.Message}",
        };
        return new AsyncDbException(info, new Caller(error.CallerFile, error.CallerLine), error) { CommittedDatabases = committed };
    }
}
