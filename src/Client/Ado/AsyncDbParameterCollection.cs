using System.Collections;
using System.Data.Common;
using AsyncDb.Ado.Commands;

namespace AsyncDb.Ado;

/// <summary>The parameters of a command. A name is found with or without its prefix.</summary>
public sealed class AsyncDbParameterCollection : DbParameterCollection, IReadOnlyList<AsyncDbParameter>
{
    internal AsyncDbParameterCollection()
    {
    }

    /// <inheritdoc/>
    public override int Count => Items.Count;

    /// <inheritdoc/>
    public override object SyncRoot => Items;

    internal List<AsyncDbParameter> Items { get; } = [];

    /// <summary>A parameter by its place.</summary>
    /// <param name="index">The place, counted from 0.</param>
    public new AsyncDbParameter this[int index] { get => Items[index]; set => Items[index] = Cast(value); }

    /// <summary>A parameter by its name.</summary>
    /// <param name="parameterName">The name.</param>
    public new AsyncDbParameter this[string parameterName] { get => Items[Find(parameterName)]; set => Items[Find(parameterName)] = Cast(value); }

    /// <summary>Adds a parameter, and gives it back.</summary>
    /// <param name="parameter">The parameter.</param>
    public AsyncDbParameter Add(AsyncDbParameter parameter)
    {
        Items.Add(Cast(parameter));
        return parameter;
    }

    /// <summary>Adds a parameter for a named placeholder.</summary>
    /// <param name="parameterName">The name, with or without its prefix.</param>
    /// <param name="value">The value; <see cref="DBNull.Value"/> for NULL.</param>
    public AsyncDbParameter AddWithValue(string? parameterName, object? value) => Add(new AsyncDbParameter(parameterName, value));

    /// <summary>Adds a parameter for the next of <c>?</c> or <c>$1</c>.</summary>
    /// <param name="value">The value; <see cref="DBNull.Value"/> for NULL.</param>
    public AsyncDbParameter AddWithValue(object? value) => AddWithValue(null, value);

    /// <inheritdoc/>
    public override int Add(object value)
    {
        Items.Add(Cast(value));
        return Count - 1;
    }

    /// <inheritdoc/>
    public override void AddRange(Array values)
    {
        ArgumentNullException.ThrowIfNull(values);
        Items.AddRange([.. values.Cast<object>().Select(Cast)]);
    }

    /// <inheritdoc/>
    public override void Clear() => Items.Clear();

    /// <inheritdoc/>
    public override bool Contains(object value) => IndexOf(value) >= 0;

    /// <inheritdoc/>
    public override bool Contains(string value) => IndexOf(value) >= 0;

    /// <inheritdoc/>
    public override void CopyTo(Array array, int index) => ((ICollection)Items).CopyTo(array, index);

    /// <inheritdoc/>
    public override IEnumerator GetEnumerator() => Items.GetEnumerator();

    IEnumerator<AsyncDbParameter> IEnumerable<AsyncDbParameter>.GetEnumerator() => Items.GetEnumerator();

    /// <inheritdoc/>
    public override int IndexOf(object value) => value is AsyncDbParameter parameter ? Items.IndexOf(parameter) : -1;

    /// <inheritdoc/>
    public override int IndexOf(string parameterName)
    {
        if (Items.FindIndex(parameter => parameter.ParameterName == parameterName) is >= 0 and var exact)
        {
            return exact;
        }

        var wanted = ParameterBinder.BareName(parameterName);
        for (var index = 0; index < Items.Count; index++)
        {
            if (ParameterBinder.BareName(Items[index].ParameterName).SequenceEqual(wanted))
            {
                return index;
            }
        }

        return -1;
    }

    /// <inheritdoc/>
    public override void Insert(int index, object value) => Items.Insert(index, Cast(value));

    /// <inheritdoc/>
    public override void Remove(object value) => Items.Remove(Cast(value));

    /// <inheritdoc/>
    public override void RemoveAt(int index) => Items.RemoveAt(index);

    /// <inheritdoc/>
    public override void RemoveAt(string parameterName) => Items.RemoveAt(Find(parameterName));

    /// <inheritdoc/>
    protected override DbParameter GetParameter(int index) => this[index];

    /// <inheritdoc/>
    protected override DbParameter GetParameter(string parameterName) => this[parameterName];

    /// <inheritdoc/>
    protected override void SetParameter(int index, DbParameter value) => this[index] = Cast(value);

    /// <inheritdoc/>
    protected override void SetParameter(string parameterName, DbParameter value) => this[parameterName] = Cast(value);

    private static AsyncDbParameter Cast(object value)
    {
        ArgumentNullException.ThrowIfNull(value);
        return value as AsyncDbParameter ?? throw new InvalidCastException($"A {value.GetType().Name} is no AsyncDbParameter. Use the command's CreateParameter.");
    }

    private int Find(string name) => IndexOf(name) is >= 0 and var index ? index : throw Misuse.NotFound($"There is no parameter '{name}'.");
}
