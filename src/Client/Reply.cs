using System.Diagnostics.CodeAnalysis;
using System.Runtime.ExceptionServices;

namespace AsyncDb;

/// <summary>What a callback receives: a value or an error.</summary>
/// <typeparam name="T">The type of the value.</typeparam>
public readonly struct Reply<T>
{
    private readonly T _value;

    internal Reply(T value, Exception? error) => (_value, Error) = (value, error);

    /// <summary>Whether the request succeeded.</summary>
    [MemberNotNullWhen(false, nameof(Error))]
    public bool IsSuccess => Error is null;

    /// <summary>The request's result. Reading it throws <see cref="Error"/>, if there is one.</summary>
    public T Value
    {
        get
        {
            if (Error is not null)
            {
                ExceptionDispatchInfo.Throw(Error);
            }

            return _value;
        }
    }

    /// <summary>Why the request failed; null if it did not.</summary>
    public Exception? Error { get; }
}
