using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Behaviour;

/// <summary>Short ways to say how a request ends.</summary>
internal static class Outcomes
{
    public static async Task<AsyncDbException> Fails(this Task request, ErrorKind kind, Outcome? outcome = null, string saying = null)
    {
        try
        {
            await request.WaitAsync(Wait.Limit);
        }
        catch (AsyncDbException error)
        {
            Assert.That((error.Kind, error.Outcome), Is.EqualTo((kind, outcome ?? error.Outcome)), error.Message);
            Assert.That(error.Message, Does.Contain(saying ?? ""));
            return error;
        }

        throw new AssertionException($"The request succeeded, and should have failed with {kind}.");
    }

    public static async Task<T> Scalar<T>(this Task<DbResult> request) => (await request).Scalar<T>();

    public static async Task<T[]> Column<T>(this Task<DbResult> request) => [.. (await request).Rows.Select(row => row.Get<T>(0))];

    public static async Task<object[]> Row(this Task<DbResult> request) => (await request).Rows.Single().ToArray();

    public static IEnumerable<DbResult> AndFollowing(this DbResult first)
    {
        for (var result = first; result is not null; result = result.Next)
        {
            yield return result;
        }
    }

    /// <summary>Makes a call that takes a callback, and gives what the callback gets.</summary>
    public static Task<Reply<T>> ReplyOf<T>(Action<Action<Reply<T>>> call)
    {
        var reply = new TaskCompletionSource<Reply<T>>(TaskCreationOptions.RunContinuationsAsynchronously);
        call(reply.SetResult);
        return reply.Task.WaitAsync(Wait.Limit);
    }
}
