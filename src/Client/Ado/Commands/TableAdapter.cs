using System.Data.Common;

namespace AsyncDb.Ado.Commands;

/// <summary>The factory's data adapter.</summary>
internal sealed class TableAdapter : DbDataAdapter
{
    /// <summary>For a <see cref="CommandBuilder"/>, which supplies the commands that are missing.</summary>
    public Action<RowUpdatingEventArgs>? RowUpdating { get; set; }

    protected override void OnRowUpdating(RowUpdatingEventArgs value) => RowUpdating?.Invoke(value);
}
